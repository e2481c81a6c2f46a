// Runs the model and paints its field, beside the page, so that a slow model cannot hold up a slider.

// While a run plays, its colours are fixed from so many of its steps.
const SAMPLED_STEPS = 6;

let module, about, places, picture;

const doubles = (address, count) => new Float64Array(module.memory.buffer, address, count);

async function open(message) {
  about = message.about;
  const packed = Uint8Array.from(atob(message.binary), each => each.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  const whole = await new Response(stream).arrayBuffer();
  let end = 0;
  const [code, matrix, cells, outline] = about.bytes.map(size => whole.slice(end, end += size));
  // The C library names a few functions of a system, which the model never calls.
  const system = new Proxy({}, { get: () => () => 0 });
  module = (await WebAssembly.instantiate(code, { wasi_snapshot_preview1: system })).instance.exports;
  module._initialize?.();
  places = { inputs: module.allocate(message.inputs), table: module.allocate(message.table), size: message.table };
  if (about.picture) {
    const stride = about.picture.fields.reduce((sum, [, size]) => sum + size, 3);
    picture = { stride, cells: new Uint32Array(cells), outline: new Uint32Array(outline) };
    picture.box = { low: [Infinity, Infinity, Infinity], high: [-Infinity, -Infinity, -Infinity] };
    places.matrix = module.allocate(matrix.byteLength / 8 + 1);
    places.points = module.allocate(stride * about.picture.points);
  }
  if (Object.values(places).includes(0)) throw new Error("out of memory");
  if (picture) new Uint8Array(module.memory.buffer, places.matrix).set(new Uint8Array(matrix));
  return { colours: COLOURS };
}

function solve(inputs) {
  const start = performance.now();
  doubles(places.inputs, inputs.length).set(inputs);
  const status = module.solve(places.inputs, places.table);
  if (picture) Object.assign(picture, { step: null, range: null, placed: null, isSolved: !status });
  if (!status) return { table: doubles(places.table, places.size).slice(), milliseconds: performance.now() - start };
  const text = new Uint8Array(module.memory.buffer, module.message(status));
  return { failure: new TextDecoder().decode(text.slice(0, text.indexOf(0))) };
}

// The positions and fields of a step. The box grows to hold them, so the view stays still while a shape changes.
function pointsAt(step) {
  const isNew = picture.step !== step;
  if (isNew && module.draw(places.matrix, step, places.points)) throw new Error("out of memory");
  const points = doubles(places.points, picture.stride * about.picture.points), { low, high } = picture.box;
  for (let at = 0; isNew && at < points.length; at += picture.stride)
    for (let i = 0; i < 3; ++i) {
      if (points[at + i] < low[i]) low[i] = points[at + i];
      if (points[at + i] > high[i]) high[i] = points[at + i];
    }
  picture.box.isFlat = high[2] - low[2] <= 1e-9 * Math.max(high[0] - low[0], high[1] - low[1]);
  picture.step = step;
  return points;
}

// A number at each point: the one column from `first`, or the length of `count` of them.
function valuesAt(step, { first, count }) {
  const points = pointsAt(step), values = new Float64Array(about.picture.points);
  for (let i = 0, at = 3 + first; i < values.length; ++i, at += picture.stride) {
    let sum = 0;
    for (let j = 0; j < count; ++j) sum += points[at + j] ** 2;
    values[i] = count > 1 ? Math.sqrt(sum) : points[at];
  }
  return values;
}

function widen(range, values) {
  for (const each of values) {
    if (each < range.low && each > -Infinity) range.low = each;
    if (each > range.high && each < Infinity) range.high = each;
  }
}

function rangeOf(field) {
  if (picture.range?.key !== `${field.first} ${field.count}`) {
    picture.range = { key: `${field.first} ${field.count}`, low: Infinity, high: -Infinity };
    for (let i = 0; about.times && i < SAMPLED_STEPS; ++i)
      widen(picture.range, valuesAt(Math.round(i * (about.times.length - 2) / (SAMPLED_STEPS - 1)), field));
  }
  return picture.range;
}

function drawLine(step, values, range) {
  const { low, high } = picture.box, sizes = high.map((each, i) => each - low[i]), points = pointsAt(step);
  const axis = sizes.indexOf(Math.max(...sizes)), x = [], y = [];
  picture.cells.forEach((point, i) => {
    x.push(points[point * picture.stride + axis]), y.push(values[point]);
    if (i % 2) x.push(NaN), y.push(NaN);
  });
  return { range, axis, x, y };
}

function draw(step, field, view) {
  const range = view.isPlaying ? rangeOf(field) : { low: Infinity, high: -Infinity };
  const values = picture.values = valuesAt(step, field), { width, height } = view;
  widen(range, values);
  if (about.picture.corners === 2) return drawLine(step, values, range);
  const placed = picture.placed = project(pointsAt(step), picture.stride, picture.box, view);
  const factor = LEVELS / (range.high - range.low || 1), levels = values.map(each => (each - range.low) * factor);
  const pixels = new Uint32Array(width * height), { isFlat } = picture.box;
  if (!isFlat && picture.depths?.length !== pixels.length) picture.depths = new Float32Array(pixels.length);
  paint(pixels, isFlat ? null : picture.depths.fill(-Infinity), width, height, placed, levels, picture.cells);
  const outline = isFlat ? Array.from(picture.outline, point => [placed[3 * point], placed[3 * point + 1]]) : [];
  return { range, width, height, pixels: pixels.buffer, outline, isFlat };
}

onmessage = async ({ data }) => {
  try {
    const reply = data.about ? await open(data) : {};
    if (data.values) reply.answer = solve(data.values);
    if (data.view && picture?.isSolved) reply.picture = draw(data.step, data.field, data.view);
    if (data.probe)
      reply.probe = picture?.placed ? valueAt(...data.probe, picture.placed, picture.values, picture.cells) : NaN;
    postMessage(reply, reply.picture?.pixels ? [reply.picture.pixels] : []);
  } catch (error) {
    postMessage({ error: String(error.message ?? error) });
  }
};
