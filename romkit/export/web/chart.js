// A chart of lines with bands for their errors.

const MARGIN = { left: 58, right: 16, top: 10, bottom: 40 };
// An axis keeps its range until the lines leave it, or fill less than this share of it.
const LEAST_FILL = 0.35;

function extent(lists) {
  let low = Infinity, high = -Infinity;
  for (const list of lists)
    for (const each of list) if (Number.isFinite(each)) low = Math.min(low, each), high = Math.max(high, each);
  if (low > high) return [0, 1];
  const least = 1e-9 * Math.max(-low, high) || 1;
  return high - low < least ? [low - least, high + least] : [low, high];
}

function steadied(old, [low, high], padding) {
  const room = padding * (high - low), own = [low - room, high + room];
  if (!old) return own;
  const both = [low < old[0] ? own[0] : old[0], high > old[1] ? own[1] : old[1]];
  return high - low < LEAST_FILL * (both[1] - both[0]) ? own : both;
}

class Chart {
  constructor(title, height) {
    this.svg = shape("svg", { class: "chart", height, role: "img", "aria-label": title });
    this.height = height;
    new ResizeObserver(([entry]) => {
      this.width = entry.contentRect.width;
      if (this.content) this.show(this.content);
    }).observe(this.svg);
  }

  // Each of the `lines` has x, y and maybe errors. A `marker` is a place on the x axis, and `range` fixes y's.
  show(content) {
    const { lines, axis, marker, range } = this.content = content;
    if (!this.width) return;
    this.x = steadied(this.x, extent(lines.map(each => each.x)), 0);
    this.y = steadied(range ? null : this.y, extent(range ? [range] : lines.map(each => each.y)), 0.06);
    const parts = [...this.axes(axis), ...lines.flatMap((line, index) => this.line(line, index))];
    if (marker !== undefined) {
      const x = this.column(marker);
      parts.push(shape("line", { class: "marker", x1: x, x2: x, y1: MARGIN.top, y2: this.height - MARGIN.bottom }));
    }
    this.svg.replaceChildren(...parts);
  }

  column(x) {
    return MARGIN.left + (x - this.x[0]) / (this.x[1] - this.x[0]) * (this.width - MARGIN.left - MARGIN.right);
  }

  row(y) {
    const share = clamp((this.y[1] - y) / (this.y[1] - this.y[0]), 0, 1);
    return MARGIN.top + share * (this.height - MARGIN.top - MARGIN.bottom);
  }

  // The x and the y under a pointer.
  place(event) {
    const { left, top } = this.svg.getBoundingClientRect();
    const across = (event.clientX - left - MARGIN.left) / (this.width - MARGIN.left - MARGIN.right);
    const down = (event.clientY - top - MARGIN.top) / (this.height - MARGIN.top - MARGIN.bottom);
    return [this.x[0] + across * (this.x[1] - this.x[0]), this.y[1] - down * (this.y[1] - this.y[0])];
  }

  *axes(name) {
    const bottom = this.height - MARGIN.bottom, right = this.width - MARGIN.right;
    for (const [value, text] of ticks(...this.y, Math.max(this.height / 45, 2))) {
      const y = this.row(value);
      yield shape("line", { class: "grid", x1: MARGIN.left, x2: right, y1: y, y2: y });
      yield shape("text", { x: MARGIN.left - 7, y: y + 4, "text-anchor": "end" }, text);
    }
    for (const [value, text] of ticks(...this.x, Math.max(this.width / 90, 3)))
      yield shape("text", { x: this.column(value), y: bottom + 16, "text-anchor": "middle" }, text);
    yield shape("text", { x: (MARGIN.left + right) / 2, y: bottom + 34, "text-anchor": "middle" }, name);
  }

  // A value that is not finite breaks a line.
  path(x, y) {
    const isKnown = i => Number.isFinite(x[i] + y[i]);
    const point = i => `${this.column(x[i]).toFixed(1)} ${this.row(y[i]).toFixed(1)}`;
    return Array.from(x, (_, i) => isKnown(i) ? (isKnown(i - 1) ? "L" : "M") + point(i) : "").join("");
  }

  line({ x, y, errors }, index) {
    const colour = `colour-${index % 6}`, line = shape("path", { class: `line ${colour}`, d: this.path(x, y) });
    const known = x.map((_, i) => i).filter(i => errors && Number.isFinite(x[i] + y[i] + errors[i]));
    const around = [...known, ...known.slice().reverse()];
    const edges = around.map((i, j) => y[i] + (j < known.length ? errors[i] : -errors[i]));
    const d = this.path(around.map(i => x[i]), edges);
    return [shape("path", { class: `band ${colour}`, d }), line];
  }
}
