// A slider for each parameter, and a curve to draw for each signal.

const STOPS = 1000;
const SHAPES = {
  "On, off": share => 1 - Math.floor(6 * share) % 2,
  Step: share => Number(share >= 0.25),
  Ramp: share => share,
  Wave: share => (1 - Math.cos(6 * Math.PI * share)) / 2,
};

function valueIn({ low, high, log }, share) {
  return clamp(log ? low * (high / low) ** share : low + share * (high - low), low, high);
}

function shareOf({ low, high, log }, value) {
  return log ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
}

// `take` hears of each new value. One that is typed is refused if it is outside the range.
class Slider {
  constructor(range, take) {
    const label = labelOf(range.name), size = Math.max(Math.abs(range.low), Math.abs(range.high));
    this.range = range;
    this.digits = 4 + Math.max(Math.floor(Math.log10(size / (range.high - range.low))), 0);
    this.slider = element("input", { type: "range", max: STOPS, "aria-label": label });
    this.box = element("input", { type: "text", spellcheck: false, "aria-label": `${label}, as a number` });
    this.note = element("p", { class: "refusal", role: "alert" });
    const [low, high] = [shown(range.low, 6), shown(range.high, 6)];
    const ends = element("div", { class: "ends" }, element("span", {}, low), element("span", {}, high));
    const head = element("div", { class: "head" }, element("span", {}, label), this.box);
    this.node = element("div", { class: "input" }, head, this.slider, ends, this.note);
    this.slider.oninput = () => take(this.set(this.rounded(valueIn(range, this.slider.value / STOPS))));
    this.box.onchange = () => {
      const value = this.read(this.box.value);
      this.note.textContent = value === null ? `Give a number from ${low} to ${high}.` : "";
      if (value !== null) take(this.set(value));
    };
    this.set(this.rounded(range.start));
  }

  rounded(value) {
    return clamp(Number(value.toPrecision(this.digits)), this.range.low, this.range.high);
  }

  read(text) {
    const value = text?.trim() ? Number(text.replace("−", "-")) : NaN;
    return value >= this.range.low && value <= this.range.high ? value : null;
  }

  set(value) {
    this.slider.value = STOPS * shareOf(this.range, value);
    this.slider.setAttribute("aria-valuetext", this.box.value = plain(value, 15));
    this.note.textContent = "";
    return this.value = value;
  }
}

// The slider sets a constant signal, the buttons others, and a pointer draws any.
class SignalEditor {
  constructor(range, changed) {
    this.range = range, this.changed = changed;
    this.chart = new Chart(`${labelOf(range.name)} in time`, 150);
    this.chart.svg.classList.add("drawn");
    this.chart.svg.onpointerdown = event => {
      this.chart.svg.setPointerCapture(event.pointerId);
      this.last = null, this.draw(event);
    };
    this.chart.svg.onpointermove = event => this.chart.svg.hasPointerCapture(event.pointerId) && this.draw(event);
    const buttons = Object.entries(SHAPES).map(([name, curve]) =>
      Object.assign(element("button", { type: "button" }, name), { onclick: () => this.follow(curve) }));
    this.level = new Slider(range, value => this.take(this.values.fill(value)));
    this.level.box.placeholder = "varies";
    this.node = this.level.node;
    const hint = element("span", { class: "hint" }, "or draw it");
    this.node.append(element("div", { class: "choices" }, ...buttons, hint), this.chart.svg);
    this.follow(SHAPES["On, off"]);
  }

  // Takes the values from a text, if that has a valid one for each step.
  restore(text) {
    const values = (text ?? "").split(" ").map(each => this.level.read(each));
    if (values.length === this.values.length && !values.includes(null)) this.take(values);
  }

  follow(curve) {
    const { times } = about, span = times.at(-1) - times[0];
    this.take(times.slice(1).map((end, k) => valueIn(this.range, curve(((times[k] + end) / 2 - times[0]) / span))));
  }

  draw(event) {
    const [time, height] = this.chart.place(event), step = stepAt(time);
    const value = clamp(height, this.range.low, this.range.high), [from, before] = this.last ?? [step, value];
    for (let k = Math.min(from, step); k <= Math.max(from, step); ++k) {
      const between = k === step ? value : before + (value - before) * (k - from) / (step - from);
      this.values[k] = clamp(between, this.range.low, this.range.high);
    }
    this.last = [step, value];
    this.take(this.values);
  }

  take(values) {
    this.values = values = values.map(each => each === this.level.value ? each : this.level.rounded(each));
    const isConstant = values.every(each => each === values[0]);
    if (isConstant) this.level.set(values[0]);
    else this.level.box.value = "";
    this.level.slider.classList.toggle("idle", !isConstant);
    const x = values.flatMap((_, k) => about.times.slice(k, k + 2)), y = values.flatMap(each => [each, each]);
    this.chart.show({ lines: [{ x, y }], axis: labelOf("time"), range: [this.range.low, this.range.high] });
    this.changed();
  }
}

// The step that holds a time, or else the nearest.
function stepAt(time) {
  const end = about.times.findIndex(each => each >= time);
  return end < 0 ? about.times.length - 2 : Math.max(end - 1, 0);
}
