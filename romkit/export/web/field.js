// The picture of the field: which one it is, from where it is seen, and its colours.

// Painting takes as long as the picture has pixels.
const MOST_PIXELS = 1e6;
const HOME = { turn: 0.55, tilt: 0.45, zoom: 1, x: 0, y: 0 };

class FieldView {
  // `ask` takes what the worker should do next.
  constructor(ask) {
    this.ask = ask, this.canvas = byId("canvas"), this.view = { ...HOME }, this.pointers = new Map();
    this.choices = [];
    let first = 0;
    for (const [name, count] of about.picture.fields) {
      this.choices.push({ label: labelOf(name) + (count > 1 ? ", magnitude" : ""), first, count });
      for (let j = 0; count > 1 && j < count; ++j)
        this.choices.push({ label: labelOf(`${name}[${j}]`), first: first + j, count: 1 });
      first += count;
    }
    byId("fields").append(...this.choices.map(each => element("option", {}, each.label)));
    byId("fields").onchange = () => this.redraw();
    byId("field").hidden = false;
    if (about.picture.corners === 2) this.showAsChart();
    else this.listen();
  }

  // What the worker needs for a picture.
  request(isPlaying) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    this.density = Math.min(Math.max(devicePixelRatio, 1.25), Math.sqrt(MOST_PIXELS / (width * height || 1)));
    const size = { width: Math.round(width * this.density) || 1, height: Math.round(height * this.density) || 1 };
    return { field: this.choices[byId("fields").selectedIndex], view: { ...this.view, ...size, isPlaying } };
  }

  redraw() { this.ask({ picture: true }); }

  showAsChart() {
    this.chart = new Chart("The field", 300);
    byId("stage").replaceChildren(this.chart.svg);
    byId("scale").hidden = byId("tools").hidden = true;
  }

  listen() {
    const { canvas } = this;
    new ResizeObserver(() => this.redraw()).observe(canvas);
    canvas.onpointerdown = event => {
      canvas.setPointerCapture(event.pointerId);
      this.pointers.set(event.pointerId, event), this.probe(event);
    };
    canvas.onpointerup = canvas.onpointercancel = event => this.pointers.delete(event.pointerId);
    canvas.onpointermove = event => this.pointers.has(event.pointerId) ? this.drag(event) : this.probe(event);
    canvas.onpointerleave = () => byId("probe").textContent = "";
    // The wheel alone scrolls the page. A pinch on a touchpad comes with Ctrl.
    canvas.addEventListener("wheel", event => {
      if (event.ctrlKey) event.preventDefault(), this.zoom(Math.exp(-clamp(event.deltaY, -30, 30) / 100));
    }, { passive: false });
    byId("nearer").onclick = () => this.zoom(1.5);
    byId("further").onclick = () => this.zoom(1 / 1.5);
    byId("home").onclick = () => (this.view = { ...HOME }, this.zoom(1));
  }

  probe(event) { this.ask({ probe: [event.offsetX * this.density, event.offsetY * this.density] }); }

  zoom(factor) {
    const { view } = this, change = clamp(view.zoom * factor, 0.5, 200) / view.zoom;
    view.zoom *= change, view.x *= change, view.y *= change;
    this.canvas.classList.toggle("near", view.zoom > 1);
    this.redraw();
  }

  // One pointer turns a solid, or with Shift moves it. Two also zoom.
  drag(event) {
    const { view, canvas } = this, last = this.pointers.get(event.pointerId);
    const other = [...this.pointers.values()].find(each => each !== last), share = other ? 0.5 : 1;
    const dx = (event.clientX - last.clientX) / canvas.clientWidth;
    const dy = (event.clientY - last.clientY) / canvas.clientHeight;
    const gap = each => Math.hypot(each.clientX - other.clientX, each.clientY - other.clientY) || 1;
    this.pointers.set(event.pointerId, event);
    if (this.isFlat || other || event.shiftKey) view.x += share * dx, view.y += share * dy;
    else view.turn -= 6 * dx, view.tilt = clamp(view.tilt + 4 * dy, -Math.PI / 2, Math.PI / 2);
    this.zoom(other ? gap(event) / gap(last) : 1);
  }

  show(picture) {
    const { low, high } = picture.range;
    if (this.chart)
      return this.chart.show({ lines: [picture], axis: labelOf("xyz"[picture.axis]), range: [low, high] });
    const { canvas } = this, { width, height, outline } = picture, pen = canvas.getContext("2d");
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    pen.putImageData(new ImageData(new Uint8ClampedArray(picture.pixels), width, height), 0, 0);
    pen.beginPath();
    outline.forEach((point, i) => i % 2 ? pen.lineTo(...point) : pen.moveTo(...point));
    Object.assign(pen, { lineWidth: this.density, lineCap: "round", strokeStyle: "#2b3140" }).stroke();
    this.isFlat = picture.isFlat;
    byId("marks").replaceChildren(...ticks(low, high, innerWidth < 600 ? 4 : 6).map(([value, text]) => {
      const mark = element("span", {}, text);
      return mark.style.left = `${100 * (value - low) / (high - low || 1)}%`, mark;
    }));
  }
}
