// Ties the inputs to the worker, and its answers to the page. Only the newest wish waits for the worker.

// A run plays in about so long.
const PLAY_MILLISECONDS = 6000;

const worker = new Worker(URL.createObjectURL(new Blob([byId("worker").textContent])));
// What a script, or a test, may read: the last inputs, the runtime's table for them, and how many there have been.
const romkit = window.romkit = { values: null, table: null, answers: 0 };
let wishes = { answer: true }, isBusy = true, answer = null, sent = null, player = null;

const step = () => about.times ? Number(byId("time").value) : 0;
const changed = () => ask({ answer: true });
const sliders = about.parameters.map(range => new Slider(range, changed));
const editors = about.signals.map(range => new SignalEditor(range, changed));
const cards = outputCards(), field = about.picture && new FieldView(ask);

function ask(wish) {
  Object.assign(wishes, wish);
  if (isBusy || !Object.keys(wishes).length) return;
  const message = { probe: wishes.probe };
  if (wishes.answer) {
    const signals = Array.from({ length: steps }, (_, k) => editors.map(each => each.values[k]));
    sent = message.values = [...sliders.map(each => each.value), ...signals.flat()];
  }
  if (field && (wishes.answer || wishes.picture))
    Object.assign(message, field.request(Boolean(player)), { step: step() });
  wishes = {}, isBusy = true;
  worker.postMessage(message);
}

function complain(text) {
  byId("failure").textContent = text;
  byId("results").classList.toggle("stale", Boolean(text));
}

function showStep() {
  if (about.times) byId("now").textContent = `${labelOf("time")} = ${shown(about.times[step() + 1], 5)}`;
  if (answer) cards.forEach(each => each.show(answer, step()));
}

function showAnswer({ table, milliseconds, failure }) {
  complain(failure ? `There is no answer for these inputs: ${failure}.` : "");
  answer = failure ? null : new Answer(table);
  const error = answer?.fieldError >= 0 ? `; the field's error is about ${shown(answer.fieldError, 2)}` : "";
  const time = milliseconds < 1 ? "under 1" : shown(milliseconds, 2);
  byId("status").textContent = answer ? `Solved in ${time} ms${error}` : "";
  showStep();
}

worker.onerror = event => complain(`This browser cannot run the model: ${event.message}`);
worker.onmessage = ({ data }) => {
  if (data.error) return complain(`This browser cannot run the model: ${data.error}`);
  const values = sent;
  isBusy = false, ask({});
  if (data.colours)
    byId("colours").style.background = `linear-gradient(to right, ${data.colours.map(each => `rgb(${each})`)})`;
  if (data.picture) field.show(data.picture);
  if ("probe" in data) byId("probe").textContent = Number.isNaN(data.probe) ? "" : shown(data.probe, 5);
  if (!data.answer) return;
  showAnswer(data.answer);
  Object.assign(romkit, { values, table: data.answer.table, answers: romkit.answers + 1 });
  dispatchEvent(new Event("answer"));
};

function goTo(index) {
  byId("time").value = index;
  showStep(), ask({ picture: true });
}

function togglePlay() {
  player = player ? clearInterval(player) : setInterval(() => {
    goTo(step() + Math.ceil(steps / 200));
    if (step() === steps - 1) togglePlay();
  }, PLAY_MILLISECONDS / Math.min(steps, 200));
  goTo(player && step() === steps - 1 ? 0 : step());
  byId("play").textContent = player ? "Pause" : "Play";
}

// The address keeps the inputs, so that a link shows the same answer.
function useAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const each of sliders) each.set(each.read(given.get(each.range.name)) ?? each.value);
  for (const each of editors) each.restore(given.get(each.range.name));
  changed();
}

function keepInAddress() {
  const pairs = sliders.map(each => [each.range.name, plain(each.value, 15)]);
  pairs.push(...editors.map(each => [each.range.name, each.values.map(value => plain(value, 15)).join(" ")]));
  history.replaceState(null, "", `#${new URLSearchParams(pairs)}`);
}

const { modes, unknowns, hf_solves: solves } = about.size;
byId("summary").textContent =
  `A reduced model that runs in this page: ${modes} modes in place of ${unknowns.toLocaleString("en")} unknowns, ` +
  `from ${solves} full solve${solves === 1 ? "" : "s"}.`;
byId("warnings").append(...about.warnings.map(each => element("li", {}, `Training warned: ${each}`)));
byId("inputs").append(...[...sliders, ...editors].map(each => each.node));
for (const kind of ["change", "click", "pointerup"]) byId("inputs").addEventListener(kind, keepInAddress);
if (about.times) {
  Object.assign(byId("time"), { max: steps - 1, value: steps - 1, oninput: () => goTo(step()) });
  byId("play").onclick = togglePlay;
  byId("clock").hidden = false;
  if (field) byId("field").append(byId("clock"));
}
onhashchange = useAddress;
useAddress();
const sizes = { inputs: sliders.length + steps * editors.length, table: 1 + 2 * steps * columns };
worker.postMessage({ about, binary: byId("binary").textContent, ...sizes });
