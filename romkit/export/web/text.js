// Elements and numbers. Names and labels only ever become text nodes.
"use strict";

const byId = id => document.getElementById(id);
const about = JSON.parse(byId("about").textContent);
const labels = new Map(about.labels);

// The label of a name; a component such as T[0] has that of its vector.
function labelOf(name) {
  const [, whole, index] = /^(.*?)((?:\[\d+\])*)$/s.exec(name);
  return labels.get(name) ?? (labels.has(whole) ? `${labels.get(whole)} ${index}` : name);
}

function filled(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children);
  return node;
}

const element = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const shape = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS(byId("svg").namespaceURI, tag), attributes, children);

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Text that can be typed again. The `size` decides whether it has an exponent.
function plain(value, digits = 4, size = Math.abs(value)) {
  const rounded = Number(value.toPrecision(digits));
  return rounded && (size < 1e-2 || size >= 1e6) ? rounded.toExponential().replace("+", "") : String(rounded);
}

const shown = (value, ...form) => Number.isFinite(value) ? plain(value, ...form).replace(/^-/, "−") : "–";

// As many digits as the error leaves a meaning to.
function digitsOf(value, error) {
  if (!(error > 0) || !value) return 6;
  return clamp(Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(error)) + 1, 2, 8);
}

const withError = (value, error) => shown(value, digitsOf(value, error)) + (error >= 0 ? ` ± ${shown(error, 2)}` : "");

// About `count` round numbers in a range, each with its text.
function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(each => each * power >= 0.9 * rough), first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  const values = high > low ? Array.from({ length }, (_, i) => (first + i) * step) : [low];
  return values.map(each => [each, shown(each, 10, Math.max(-low, high))]);
}
