// A figure on the page: caption, canvas, a readout under the pointer, and dragging to zoom.
"use strict";

class Chart {
  // `onZoom` gets the dragged span of time, or null on a double click.
  constructor(onZoom = null) {
    this.caption = el("figcaption");
    this.canvas = el("canvas", { role: "img" });
    this.readout = el("div", { className: "readout", hidden: true });
    this.brush = el("div", { className: "brush", hidden: true });
    this.element = el("figure", {}, this.caption, el("div", { className: "plot" }, this.canvas, this.brush, this.readout));
    this.onZoom = onZoom;
    this.dragStart = null;
    this.canvas.onpointerdown = (event) => this.startDrag(event);
    this.canvas.onpointermove = (event) => this.follow(event.offsetX);
    this.canvas.onpointerup = (event) => this.endDrag(event.offsetX);
    this.canvas.onpointerleave = this.canvas.onpointercancel = () => this.endDrag(this.dragStart);
    this.canvas.ondblclick = () => onZoom?.(null);
    new ResizeObserver(() => this.canvas.clientWidth !== this.paintedWidth && this.paint()).observe(this.caption);
  }

  show(figure, timeLimits = null) {
    Object.assign(this, { figure, timeLimits });
    const units = figure.over_time ? figure.y_label : `${figure.y_label} against ${figure.x_label}`;
    const keys = figure.image ? [scaleKey(figure.image), figure.over_time && figure.lines.length && el("span", {}, swatch("track"), "people")] : figure.lines.map(lineKey);
    this.caption.replaceChildren(el("b", {}, figure.title), el("span", {}, units), ...keys.filter(Boolean));
    this.canvas.ariaLabel = `${figure.title}: ${units}`;
    this.canvas.style.height = `${figure.height ?? 200}px`;
    this.paint();
  }

  paint() {
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    this.paintedWidth = width;
    if (!this.figure || width < 100) return;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = this.canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `12px ${getComputedStyle(document.body).fontFamily}`;
    this.frame = (this.figure.shape === "fan" ? paintFan : paintFigure)(pen, width, height, this.figure, this.timeLimits);
  }

  startDrag(event) {
    if (!this.onZoom || !this.figure.over_time) return;
    this.dragStart = event.offsetX;
    this.canvas.setPointerCapture(event.pointerId);
  }

  follow(pixel) {
    if (!this.frame) return;
    const x = this.frame.valueAt(pixel);
    const values = this.figure.lines
      .filter((line) => line.y && !line.unordered && x >= line.x[0] && x <= line.x.at(-1))
      .map((line) => [line.name, line.y[search(line.x, x)]])
      .filter(([, y]) => Number.isFinite(y))
      .map(([name, y]) => `${name} ${brief(y)}`);
    this.readout.textContent = [this.figure.over_time ? clock(x, 1) : brief(x), ...values.slice(0, 4)].join(" · ");
    this.readout.hidden = false;
    if (this.dragStart === null) return;
    this.brush.hidden = false;
    Object.assign(this.brush.style, { left: `${Math.min(pixel, this.dragStart)}px`, width: `${Math.abs(pixel - this.dragStart)}px` });
  }

  endDrag(pixel) {
    const start = this.dragStart;
    this.dragStart = null;
    this.brush.hidden = this.readout.hidden = true;
    if (start !== null && Math.abs(pixel - start) > 8) this.onZoom([Math.min(start, pixel), Math.max(start, pixel)].map(this.frame.valueAt));
  }
}

function lineKey(line, index) {
  if (!line.name) return null;
  const box = swatch(line.colour ?? lineColour(index));
  if (line.style === "ridge") box.style.opacity = 0.25;
  return el("span", {}, box, line.name);
}

function scaleKey(image) {
  const ramp = el("span", { className: "ramp" });
  ramp.style.background = `linear-gradient(to right, ${RAMP.map((colour) => `rgb(${colour})`)})`;
  return el("span", {}, fixed(image.levels[0], 0), ramp, `${fixed(image.levels[1], 0)} ${image.unit}`);
}

// Shows `figures` in `container`, reusing its charts so that a redraw does not disturb the pointer or the scroll.
function showFigures(container, figures, timeLimits = null, onZoom = null) {
  const charts = (container.charts ??= []);
  while (charts.length > figures.length) charts.pop().element.remove();
  while (charts.length < figures.length) container.append(charts[charts.push(new Chart(onZoom)) - 1].element);
  figures.forEach((figure, index) => charts[index].show(figure, timeLimits));
}
