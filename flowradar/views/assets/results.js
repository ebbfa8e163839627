// A run's results (views/overview.py): the people, the room and the events, over one span of time.
"use strict";

const REASONS = {
  warming_up: "warming up", motion: "moving", apnea: "pause in breathing", weak: "signal too weak", gap: "frames lost",
  unsupported: "not possible with this input",
};
const VITALS = { breathing: "Breathing", heart: "Heart" };
const SPANS = [["All", Infinity], ["10 min", 600], ["1 min", 60], ["15 s", 15]];
const OPEN_AT_FIRST = 5;
const CLOSE_UP_S = 120;

const reasonText = (state) => (Object.hasOwn(REASONS, state) ? REASONS[state] : state);
const reasonColour = (state) => (Object.hasOwn(REASONS, state) && state !== "unsupported" ? state : "other");

function placeOf(person) {
  const parts = [person.range_m !== null && `${fixed(person.range_m, 2)} m`, person.angle_deg !== null && `${fixed(person.angle_deg, 0)}°`];
  return parts.filter(Boolean).join(", ");
}

// The spans in which a rate is blank, by the colour of their reason.
function blanks(rates, vital) {
  const spans = {};
  const halfStep = rates.step_s / 2;
  rates.state.forEach((code, i) => {
    const state = rates.states[code - 1];
    if (!code || state === "ok" || Number.isFinite(rates[`${vital}_bpm`][i])) return;
    const list = (spans[reasonColour(state)] ??= []);
    if (list.length && list.at(-1)[1] > rates.time_s[i] - rates.step_s) list.at(-1)[1] = rates.time_s[i] + halfStep;
    else list.push([rates.time_s[i] - halfStep, rates.time_s[i] + halfStep]);
  });
  return spans;
}

function rateFigure(vital, person, reference, trial) {
  const { rates } = person;
  const line = (source, name, colour, style) =>
    source?.[`${vital}_bpm`] && { name, colour, style, x: source.time_s, y: source[`${vital}_bpm`] };
  const lines = [
    { name: "confidence", colour: vital, style: "ridge", x: rates.time_s, y: rates[`${vital}_confidence`] },
    line(reference, "reference", "reference", "dashed"),
    line(rates, "radar", vital, "dots"),
    line(trial?.rates, "with changes", "trial", "line"),
  ];
  return {
    title: `${VITALS[vital]} rate`, y_label: "per minute", over_time: true, height: 170, least_span: vital === "heart" ? 20 : 8,
    lines: lines.filter(Boolean), spans: blanks(rates, vital),
  };
}

function eventSpans(events, person, nowS) {
  const spans = {};
  for (const event of events.filter((one) => [null, person.id].includes(one.person))) {
    (spans[reasonColour(event.kind)] ??= []).push([event.start_s, event.end_s ?? nowS]);
  }
  return spans;
}

function waveformFigures(person, reference, trial, limits, spans) {
  const { time_s: x, values: y, unit } = person.waveform;
  const common = { over_time: true, height: 150, y_label: unit };
  const lines = [{ colour: "breathing", style: "line", x, y }];
  if (trial?.waveform) lines.push({ name: "with changes", colour: "trial", style: "dashed", x: trial.waveform.time_s, y: trial.waveform.values });
  const figures = [{ ...common, title: "Displacement", y_label: `${unit}, towards the radar`, lines, spans }];
  if (x.length < 2) return figures;
  if (x[1] - x[0] < 0.25) {
    person.pulse ??= withoutBreathing(y, x[1] - x[0]);
    const pulse = [
      { colour: "heart", style: "line", x, y: person.pulse },
      person.beats && { name: "beats (top)", colour: "accent", style: "marks", x: person.beats.time_s },
      reference?.beats_s && { name: "reference (foot)", colour: "reference", style: "marks", low: true, x: reference.beats_s },
    ];
    figures.push({ ...common, title: "Without the breath", lines: pulse.filter(Boolean) });
  }
  const image = spectrogram(x, y, limits);
  return [...figures, { ...common, title: "Spectrogram", y_label: "per minute", height: 170, image, lines: [] }];
}

function intervalFigure(beats, reference) {
  const lines = [{ name: "radar", colour: "heart", style: "dots", x: beats.time_s, y: beats.interval_ms }];
  if (reference?.beats_s) reference.interval_ms ??= reference.beats_s.map((timeS, i, all) => (timeS - all[i - 1] < 2.5 ? 1000 * (timeS - all[i - 1]) : NaN));
  if (reference?.beats_s) lines.unshift({ name: "reference", colour: "reference", style: "dashed", x: reference.beats_s, y: reference.interval_ms });
  return { title: "Beat intervals", y_label: "ms", over_time: true, height: 170, least_span: 200, lines };
}

function personFigures(person, reference, trial, limits, spans) {
  return [
    ...(person.rates ? Object.keys(VITALS).map((vital) => rateFigure(vital, person, reference, trial)) : []),
    ...(person.waveform ? waveformFigures(person, reference, trial, limits, spans) : []),
    ...(person.beats ? [intervalFigure(person.beats, reference)] : []),
  ];
}

function cardContent(person, live, nowS) {
  const gone = live && nowS - person.last_s > 2 * (person.rates?.step_s ?? 1) + 2;
  const rate = (vital) => {
    const { latest, median, answered } = person[vital];
    const reason = person.state === "ok" ? "no rate" : reasonText(person.state);
    const note = !live ? `answered ${percent(answered)}` : gone ? "gone" : latest === null ? reason : "now";
    const value = !live ? median : gone ? null : latest;
    const number = el("b", {}, fixed(value, vital === "heart" ? 0 : 1), el("small", {}, " /min"));
    return el("span", { className: `rate ${vital}` }, VITALS[vital] + (live ? "" : ", median"), number, note);
  };
  return [
    el("span", {}, el("strong", {}, swatch(personColour(person.id)), `Person ${person.id}`), el("span", { className: "soft" }, placeOf(person))),
    el("span", {}, ...Object.keys(VITALS).map(rate)),
  ];
}

class Results {
  constructor() {
    Object.assign(this, { data: null, reference: null, trial: null, live: false, widthS: Infinity, endS: Infinity });
    this.people = new Map();
    this.spanButtons = SPANS.map(([label, widthS]) => el("button", { onclick: () => this.look(widthS, this.endS) }, label));
    this.slider = el("input", { type: "range", step: "any", ariaLabel: "Time shown" });
    this.slider.oninput = () => this.look(this.widthS, this.slider.valueAsNumber >= this.slider.max - 0.01 ? Infinity : this.slider.valueAsNumber);
    this.shown = el("span", { className: "soft" });
    this.playButton = el("button", { onclick: () => this.play(!this.playing) }, "Play");
    byId("timebar").append(...this.spanButtons, this.playButton, this.slider, this.shown);
    this.zoom = (span) => (span ? this.look(Math.max(2, span[1] - span[0]), span[1]) : this.look(Infinity, Infinity));
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.draw();
  }

  look(widthS, endS) {
    Object.assign(this, { widthS, endS });
    this.pending ??= requestAnimationFrame(() => { this.pending = null; this.draw(); });
  }

  // Moves the span shown through the run at the pace at which it happened.
  play(isOn) {
    clearInterval(this.playing);
    this.playing = null;
    this.playButton.ariaPressed = isOn;
    if (!isOn) return;
    const [firstS, lastS] = this.data.span_s;
    if (this.limits()[1] >= lastS) this.look(this.widthS < lastS - firstS ? this.widthS : SPANS.at(-1)[1], firstS);
    let beforeMs = performance.now();
    this.playing = setInterval(() => {
      this.look(this.widthS, this.limits()[1] + (performance.now() - beforeMs) / 1000);
      beforeMs = performance.now();
      if (this.endS >= lastS) this.play(false);
    }, 100);
  }

  limits() {
    const [firstS, lastS] = this.data.span_s;
    const widthS = clamp(lastS - firstS, 1, this.widthS);
    const endS = Math.max(Math.min(this.endS, lastS), firstS + widthS);
    return [endS - widthS, endS];
  }

  show(data, live = false) {
    Object.assign(this, { data, live });
    this.drawEvents();
    this.draw();
  }

  draw() {
    if (!this.data) return;
    const limits = this.limits();
    this.drawTimebar(limits);
    byId("room").hidden = !this.data.room.length;
    showFigures(byId("room-charts"), this.data.room, limits, this.zoom);
    const ids = new Set(this.data.people.map((person) => person.id));
    for (const [id, view] of this.people) if (!ids.has(id)) { view.card.remove(); view.section.remove(); this.people.delete(id); }
    const stay = (person) => person.last_s - person.first_s;
    const longest = [...this.data.people].sort((a, b) => stay(b) - stay(a)).slice(0, OPEN_AT_FIRST);
    const isMain = (person) => longest.includes(person) && (this.live || stay(person) >= 0.02 * stay(longest[0]));
    for (const person of this.data.people) this.drawPerson(person, isMain(person), limits);
    byId("nobody").hidden = ids.size > 0;
    byId("nobody").textContent = this.live ? "Nobody found yet." : "Nobody was found.";
    byId("notes").replaceChildren(...this.data.notes.map((note) => el("p", { className: "soft" }, note)));
  }

  drawTimebar([startS, endS]) {
    const [firstS, lastS] = this.data.span_s;
    this.spanButtons.forEach((button, i) => {
      button.ariaPressed = SPANS[i][1] === this.widthS;
      button.hidden = i > 0 && SPANS[i][1] >= lastS - firstS && SPANS[i][1] !== this.widthS;
    });
    Object.assign(this.slider, { min: firstS + endS - startS, max: lastS, value: endS, disabled: endS - startS >= lastS - firstS - 1e-6 });
    this.playButton.hidden = this.live || lastS - firstS <= SPANS.at(-1)[1];
    this.shown.textContent = `${clock(startS)}–${clock(endS)}`;
  }

  addPerson(id) {
    const view = { card: el("button", { className: "card" }), reasons: el("div", { className: "reasons" }), charts: el("div", { className: "charts" }) };
    view.section = el("section", { className: "person" }, el("h2", {}, swatch(personColour(id)), `Person ${id}`), view.reasons, view.charts);
    view.card.onclick = () => { view.open = view.section.hidden; this.draw(); };
    byId("cards").append(view.card);
    byId("people").append(view.section);
    this.people.set(id, view);
    return view;
  }

  drawPerson(person, openAtFirst, limits) {
    const view = this.people.get(person.id) ?? this.addPerson(person.id);
    const open = view.open ?? openAtFirst;
    view.card.replaceChildren(...cardContent(person, this.live, this.data.span_s[1]));
    view.card.ariaPressed = open;
    view.section.hidden = !open;
    if (!open) return;
    const reasons = Object.entries(person.blank_s).map(([state, seconds]) =>
      el("span", {}, swatch(reasonColour(state)), `${reasonText(state)}: ${duration(seconds)}`));
    const hint = limits[1] - limits[0] > CLOSE_UP_S && el("span", {}, "Drag across a chart to see single breaths and beats.");
    const onclick = () => this.zoom([person.first_s, person.last_s]);
    const seen = el("span", {}, "Seen ", el("button", { onclick }, `${clock(person.first_s)}–${clock(person.last_s)}`));
    view.reasons.replaceChildren(seen, reasons.length ? "Blanks:" : "", ...reasons, hint || "");
    const trial = this.trial?.people.find((other) => other.stands_for === person.id);
    const spans = eventSpans(this.data.events, person, this.data.span_s[1]);
    showFigures(view.charts, personFigures(person, this.reference?.curves[this.reference.curves_of[person.id]], trial, limits, spans), limits, this.zoom);
  }

  drawEvents() {
    const events = JSON.stringify(this.data.events);
    if (events === this.eventsDrawn) return;
    this.eventsDrawn = events;
    const rows = this.data.events.map(({ start_s: startS, end_s: endS, person, kind }) => {
      const onclick = () => { this.zoom([startS - 20, (endS ?? startS) + 20]); byId("people").scrollIntoView(); };
      return [el("button", { onclick }, clock(startS, 1)), endS === null ? "not ended" : duration(endS - startS), person ?? "all", el("span", {}, swatch(reasonColour(kind)), kind)];
    });
    byId("events").hidden = !rows.length;
    byId("event-table").replaceChildren(table(["Start", "Length", "Person", "Kind"], rows));
  }
}

function showRun(run) {
  document.title = `${run.title} · flowradar`;
  byId("title").textContent = run.title;
  byId("facts").replaceChildren(...run.facts.map((fact) => el("li", {}, fact)));
  byId("warnings").hidden = !run.warnings.length;
  byId("warning-list").replaceChildren(...run.warnings.map((warning) => el("li", {}, warning)));
}
