// report.html: everything is in the file.
"use strict";

function showReference(reference) {
  const [header, ...rows] = reference.scores;
  byId("reference").hidden = false;
  byId("reference").replaceChildren(el("h2", {}, `Against ${reference.name}`), header ? table(header, rows) : "");
}

const { run, results: data } = readData("run-data");
const results = new Results();
results.reference = readData("reference-data");
byId("status").textContent = "report";
showRun(run);
if (results.reference) showReference(results.reference);
results.show(data);
fitDrawing();
byId("details").replaceChildren(...graphOverview(run, "Click a node for its parameters and time."));
makeClickable("node", (name) => {
  const node = run.nodes.find((other) => other.name === name);
  byId("details").replaceChildren(...nodeHeading(node, run), parameterList(node));
});
