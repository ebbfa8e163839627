// Elements, numbers and packed arrays. Text reaches the page only as text nodes, so names cannot become markup.
"use strict";

const byId = (id) => document.getElementById(id);

function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child !== null && child !== undefined && child !== false));
  return element;
}

function table(header, rows) {
  const line = (tag, cells) => el("tr", {}, ...cells.map((cell) => el(tag, {}, cell)));
  return el("div", { className: "scroll" }, el("table", {}, line("th", header), ...rows.map((row) => line("td", row))));
}

function definitions(pairs) {
  return el("dl", {}, ...pairs.flatMap(([term, value]) => [el("dt", {}, term), el("dd", {}, value)]));
}

function swatch(colour) {
  const box = el("span", { className: "swatch" });
  box.style.background = `var(--${colour})`;
  return box;
}

const cssColour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const lineColour = (index) => `line${index % 6}`;
const personColour = (id) => lineColour(Math.max(0, id - 1));
const fixed = (value, digits) => (Number.isFinite(value) ? value.toFixed(digits) : "–");
const percent = (share) => `${fixed(100 * share, 0)}%`;
const brief = (value) => String(Number(value.toPrecision(4)));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function clock(seconds, digits = 0) {
  const whole = Number(Math.abs(seconds).toFixed(digits));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const rest = (whole % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return (seconds < 0 ? "-" : "") + (hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`);
}

function duration(seconds) {
  if (seconds > 0 && seconds < 0.9995) return `${Number((1000 * seconds).toPrecision(3))} ms`;
  if (seconds < 120) return `${Number(seconds.toFixed(seconds < 10 ? 1 : 0))} s`;
  return seconds < 7200 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

// The reviver for JSON.parse that undoes views/packing.py.
function unpack(_key, value) {
  if (value === null || typeof value !== "object" || typeof value.packed !== "string") return value;
  if (value.packed === "grid") return new Float64Array(value.count).map((_, i) => value.start + i * value.step);
  const text = atob(value.bytes);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  if (value.packed === "uint8") return bytes;
  return new Float64Array(new Float32Array(bytes.buffer)).map((number) => number + value.offset);
}

// The first index at which the ascending `values` reach `target`.
function search(values, target) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < target) low = middle + 1;
    else high = middle;
  }
  return low;
}
