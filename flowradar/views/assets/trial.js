// On a recording: run the graph again with changes, and show that result beside the first.
"use strict";

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function ask(path, body) {
  const response = await fetch(path, body && { method: "POST", body: JSON.stringify(body) });
  const answer = JSON.parse(await response.text(), unpack);
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

class Trial {
  constructor(results, onDiscard) {
    Object.assign(this, { results, onDiscard });
    // As for --set: "node.parameter" to the text of its value.
    this.changes = {};
  }

  // A form for one node, or for the graph's own parameters if `node` has no name. `choices` are the blocks that fit.
  form(node, choices) {
    const prefix = node.name ? `${node.name}.` : "";
    const fields = el("div", { className: "fields" });
    const fault = el("p", { className: "fault", role: "alert" });
    const use = el("select", { name: "use" }, ...Object.keys(choices).map((name) => el("option", {}, name)));
    use.value = this.changes[`${prefix}use`] ?? node.block;
    const fill = () => {
      const now = new Map(node.params.map(({ name, value }) => [name, value]));
      const parameters = node.name ? choices[use.value] : node.params;
      fields.replaceChildren(...parameters.map(({ name, value, about }) => {
        const input = el("input", { name, defaultValue: valueText(node.given?.includes(name) ? now.get(name) : value), spellcheck: false });
        input.value = this.changes[prefix + name] ?? input.defaultValue;
        return el("label", {}, name, input, about && el("small", {}, about));
      }));
    };
    use.onchange = fill;
    fill();
    const onsubmit = (event) => {
      event.preventDefault();
      const ours = (key) => key.slice(0, key.lastIndexOf(".") + 1) === prefix;
      const changes = Object.fromEntries(Object.entries(this.changes).filter(([key]) => !ours(key)));
      if (node.name && use.value !== node.block) changes[`${prefix}use`] = use.value;
      for (const input of fields.querySelectorAll("input")) if (input.value !== input.defaultValue) changes[prefix + input.name] = input.value;
      fault.textContent = "";
      this.start(changes).catch((error) => { fault.textContent = error.message; });
    };
    const submit = el("button", { className: "primary" }, "Run with these changes");
    return el("form", { onsubmit }, Boolean(node.name) && el("label", {}, "block", use), fields, el("div", {}, submit), fault);
  }

  async start(changes) {
    const refusal = (await ask("trial", { changes })).fault;
    if (refusal) throw new Error(refusal);
    this.changes = changes;
    if (!Object.keys(changes).length) return this.show(null);
    let scrolled = false;
    while (this.changes === changes) {
      const state = await ask("trial");
      if (this.changes !== changes) return;
      this.show(state);
      if (!scrolled) byId("trial").scrollIntoView({ block: "start" });
      scrolled = true;
      if (!state?.running) return;
      await sleep(300);
    }
  }

  show(state) {
    this.results.trial = state?.results ?? null;
    if (!state?.running) this.results.draw();
    byId("trial").hidden = !state;
    if (!state) return;
    const settings = Object.entries(this.changes).map(([key, value]) => el("li", {}, `${key}=${value}`));
    byId("trial").replaceChildren(
      el("h2", {}, swatch("trial"), "With changes"),
      el("ul", { className: "facts" }, ...settings),
      ...state.warnings.map((warning) => el("p", { className: "soft" }, warning)),
      state.results ? this.comparison(state.results) : el("p", { className: state.fault ? "fault" : "" }, state.fault ?? `Running: ${clock(state.now_s)}`),
      el("div", { className: "actions" },
        el("a", { className: "button primary", href: "graph.json", download: "graph.json" }, "Download the graph file"),
        el("button", { onclick: () => this.start({}).then(this.onDiscard) }, "Discard")),
    );
  }

  comparison(trial) {
    const cell = (person, vital) => (person ? `${fixed(person[vital].median, 1)} (${percent(person[vital].answered)})` : "not found");
    const pairs = [
      ...this.results.data.people.map((before) => [before, trial.people.find((after) => after.stands_for === before.id)]),
      ...trial.people.filter((after) => after.stands_for === null).map((after) => [null, after]),
    ];
    const rows = pairs.flatMap(([before, after]) =>
      Object.keys(VITALS).map((vital) => [`${before ? `Person ${before.id}` : `New, at ${placeOf(after)}`}, ${vital}`, cell(before, vital), cell(after, vital)]));
    return table(["Median (answered)", "Before", "After"], rows);
  }
}
