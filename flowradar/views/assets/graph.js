// The drawn graph, and the panel beside it.
"use strict";

const readData = (id) => JSON.parse(byId(id).textContent, unpack);
const valueText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

// Calls `onChoose` with the name in data-`what` when such a part of the drawing is clicked or entered.
function makeClickable(what, onChoose) {
  for (const part of byId("drawing").querySelectorAll(`[data-${what}]`)) {
    const choose = () => {
      byId("drawing").querySelector(".chosen")?.classList.remove("chosen");
      part.classList.add("chosen");
      onChoose(part.dataset[what]);
      byId("inspector").scrollIntoView({ block: "nearest" });
    };
    Object.assign(part, { tabIndex: 0, role: "button", onclick: choose, onkeydown: (event) => event.key === "Enter" && choose() });
  }
}

// A wide graph shrinks to fit, but only while its labels stay legible; after that it scrolls.
function fitDrawing() {
  const [frame, drawing] = [byId("drawing"), byId("drawing").firstElementChild];
  const { width } = drawing.viewBox.baseVal;
  Object.assign(drawing.style, { width: "100%", height: "auto", maxWidth: `${width}px`, minWidth: `${0.85 * width}px` });
  frame.parentElement.classList.toggle("broad", width > 660);
  frame.scrollLeft = (frame.scrollWidth - frame.clientWidth) / 2;
}

function timeText(node, run) {
  const total = run.nodes.reduce((sum, other) => sum + other.seconds, 0);
  return `${fixed(1000 * node.seconds, 0)} ms, ${percent(node.seconds / total)} of the graph's time`;
}

function nodeHeading(node, run) {
  return [
    el("h3", {}, `${node.name}: ${node.block}`),
    el("p", { className: "soft" }, node.about),
    el("p", { id: "node-time" }, timeText(node, run)),
  ];
}

const parameterList = (node) => definitions(node.params.map(({ name, value }) => [name, valueText(value)]));

function graphOverview(run, hint) {
  const slowest = [...run.nodes].sort((a, b) => b.seconds - a.seconds).slice(0, 6);
  return [
    el("p", {}, run.description),
    el("p", { className: "soft" }, hint),
    table(["Slowest nodes", "Time"], slowest.map((node) => [node.name, `${fixed(1000 * node.seconds, 0)} ms`])),
  ];
}
