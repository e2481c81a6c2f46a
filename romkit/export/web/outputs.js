// Each output as numbers with their errors, or as a chart.

// An output with no more numbers than this shows each of them.
const FEW = 6;

const columns = about.outputs.reduce((sum, each) => sum + each.indices.length, 0);
const steps = about.times ? about.times.length - 1 : 1;
const curves = new Map(about.curves);
const outputNamed = name => about.outputs.find(each => each.name === name);

// The runtime's table of an answer. `place` is among the numbers of one step.
class Answer {
  constructor(table) {
    this.table = table, this.fieldError = table[0];
  }

  error(step, place) { return this.table[1 + step * columns + place]; }
  value(step, place) { return this.table[1 + (steps + step) * columns + place]; }

  // The lines of an output along its first axis, in one step.
  along({ first, indices, shape }, step) {
    const count = indices.length / shape[0];
    return Array.from({ length: count }, (_, j) => this.line(shape[0], i => [step, first + i * count + j]));
  }

  // A line in time for each of its numbers.
  inTime({ first, indices }) {
    return indices.map((_, j) => this.line(steps, k => [k, first + j]));
  }

  line(length, place) {
    const places = Array.from({ length }, (_, i) => place(i));
    return { y: places.map(each => this.value(...each)), errors: places.map(each => this.error(...each)) };
  }
}

function numberCard(output, index) {
  const value = element("strong"), error = element("span", { class: "error" });
  const title = element("h3", {}, labelOf(output.name + output.indices[index]));
  const node = element("div", { class: "number" }, title, element("span", {}, value, " ", error));
  const show = (answer, step) => {
    const [x, e] = [answer.value(step, output.first + index), answer.error(step, output.first + index)];
    value.textContent = shown(x, digitsOf(x, e));
    error.textContent = e >= 0 ? `± ${shown(e, 2)}` : "no estimate";
  };
  return { node, show };
}

// Whether a chart has a point for each step. Otherwise it has one for each entry of a list, in the step shown.
function followsTime(output) {
  const over = outputNamed(curves.get(output.name));
  if (!about.times) return false;
  return over ? !(over.shape.length && output.shape.length) : output.indices.length <= FEW || curves.has(output.name);
}

// The lines of an output over what the view names, or else over the time or the place in the list.
function contentOf(output, answer, step) {
  const over = outputNamed(curves.get(output.name)), isInTime = followsTime(output);
  const lines = isInTime ? answer.inTime(output) : answer.along(output, step);
  const abscissae = over && (isInTime ? answer.inTime(over) : answer.along(over, step));
  lines.forEach((line, j) => {
    line.x = over ? (abscissae[j] ?? abscissae[0]).y : isInTime ? about.times.slice(1) : line.y.map((_, i) => i);
  });
  const axis = over ? labelOf(over.name) : isInTime ? labelOf("time") : "entry";
  return { lines, axis, marker: isInTime ? lines[0].x[step] : undefined };
}

function chartCard(output) {
  const chart = new Chart(labelOf(output.name), 230), reading = element("span", { class: "reading" });
  const legend = followsTime(output) && output.shape.length && output.indices.length <= FEW
    ? output.indices.map((each, j) => element("span", { class: `key colour-${j}` }, each)) : [];
  const head = element("div", { class: "head" }, element("h3", {}, labelOf(output.name), ...legend), reading);
  chart.svg.onpointerleave = () => reading.textContent = "";
  chart.svg.onpointerdown = chart.svg.onpointermove = event => {
    if (!chart.content) return;
    const [x, y] = chart.place(event);
    let least = Infinity;
    for (const line of chart.content.lines)
      line.x.forEach((each, i) => {
        const gap = Math.hypot(chart.column(each) - chart.column(x), (chart.row(line.y[i]) - chart.row(y)) / 4);
        if (gap < least) least = gap, reading.textContent = `${withError(line.y[i], line.errors[i])} at ${shown(each)}`;
      });
  };
  const show = (answer, step) => chart.show(contentOf(output, answer, step));
  return { node: element("div", { class: "card" }, head, chart.svg), show };
}

function outputCards() {
  const abscissae = new Set(curves.values()), numbers = [], charts = [];
  for (const output of about.outputs.slice().sort((a, b) => curves.has(b.name) - curves.has(a.name))) {
    const count = output.indices.length, isCurve = curves.has(output.name) && (about.times || output.shape.length);
    if (!count || (abscissae.has(output.name) && !isCurve && output.shape.length)) continue;
    if (count <= FEW && !(isCurve && output.shape.length))
      numbers.push(...output.indices.map((_, j) => numberCard(output, j)));
    if (count > FEW || isCurve || about.times) charts.push(chartCard(output));
  }
  byId("numbers").append(...numbers.map(each => each.node));
  byId("charts").append(...charts.map(each => each.node));
  return [...numbers, ...charts];
}
