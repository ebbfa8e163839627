// The live page asks for the newest state, and only once it has drawn the last: a slow browser just sees fewer.
"use strict";

const POLL_MS = 250;
const results = new Results();
const trial = new Trial(results, () => choose(chosen));
let [run, running, chosen] = [null, true, {}];

async function showPort(name) {
  const { about, figures } = await ask(`port?${new URLSearchParams({ name })}`);
  if (chosen.port !== name) return;
  byId("details").replaceChildren(el("h3", {}, name), el("p", { className: "soft" }, about));
  showFigures(byId("port-charts"), figures);
}

async function showNode(name) {
  const node = run.nodes.find((other) => other.name === name);
  const choices = run.can_try && node.can_change ? await ask(`choices?${new URLSearchParams({ node: name })}`) : null;
  if (chosen.node !== name) return;
  byId("details").replaceChildren(...nodeHeading(node, run), choices ? trial.form(node, choices) : parameterList(node), backButton());
}

function showGraph() {
  const hint = `Click a port to see its data, or a node for its parameters and time${run.can_try ? ", and to try others" : ""}.`;
  const form = run.can_try && run.params.length ? trial.form({ params: run.params }, {}) : "";
  byId("details").replaceChildren(...graphOverview(run, hint), form);
}

function backButton() {
  const onclick = () => { byId("drawing").querySelector(".chosen")?.classList.remove("chosen"); choose({}); };
  return el("div", { className: "actions" }, el("button", { onclick }, "Back to the whole graph"));
}

async function inspect() {
  if (chosen.port) await showPort(chosen.port);
  else if (chosen.node) await showNode(chosen.node);
  else showGraph();
}

function choose(part) {
  if (!running && !run.can_try) return;
  chosen = part;
  showFigures(byId("port-charts"), []);
  if (run) inspect().catch(showStopped);
}

function showStopped() {
  byId("status").textContent = "flowradar has stopped; this is the last that it sent";
  document.body.classList.add("stopped");
}

async function follow() {
  while (running) {
    if (!document.hidden || !run) {
      const state = await ask("state");
      if (!run && state.running) results.widthS = 60;
      if (!state.running) results.widthS = Infinity;
      ({ run, running } = state);
      byId("status").textContent = `${running ? "running" : "finished"} · ${clock(state.results.span_s[1])}`;
      showRun(run);
      results.show(state.results, running);
      // While it runs, a node's panel is left in place so that its button can be clicked.
      const node = run.nodes.find((other) => other.name === chosen.node);
      if (!running && !run.can_try) showStopped();
      else if (running && node && byId("node-time")) byId("node-time").textContent = timeText(node, run);
      else await inspect();
    }
    await sleep(POLL_MS);
  }
}

fitDrawing();
makeClickable("port", (port) => choose({ port }));
makeClickable("node", (node) => choose({ node }));
follow().catch((error) => {
  // A fetch that finds no server throws a TypeError.
  showStopped();
  if (!(error instanceof TypeError)) throw error;
});
