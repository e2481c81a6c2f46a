// Paints triangles into pixels. It needs no graphics card, so every browser shows the same picture.
"use strict";

// Viridis, by N. Smith and S. van der Walt, at nine levels.
const COLOURS = [
  [68, 1, 84], [71, 45, 123], [59, 82, 139], [44, 114, 142], [33, 145, 140],
  [40, 174, 128], [94, 201, 98], [173, 220, 48], [253, 231, 37],
];
const LEVELS = 256;
// So many shades, from the darkest share of a colour to all of it.
const SHADES = 32, DARKEST = 0.55;
// The share of the picture that the body fills.
const FILL = 0.92;

const palette = new Uint32Array(SHADES * LEVELS).map((_, index) => {
  const place = (index % LEVELS) / (LEVELS - 1) * (COLOURS.length - 1);
  const below = Math.min(Math.floor(place), COLOURS.length - 2), share = place - below;
  const light = DARKEST + (1 - DARKEST) * Math.floor(index / LEVELS) / (SHADES - 1);
  const [r, g, b] = COLOURS[below].map((each, i) => light * (each + share * (COLOURS[below + 1][i] - each)));
  return 255 << 24 | b << 16 | g << 8 | r;
});

// Each point's column, row and nearness. A solid is turned by `turn` about z and `tilt` about the horizontal.
function project(points, stride, box, view) {
  const [a, b] = box.isFlat ? [0, Math.PI / 2] : [view.turn, view.tilt];
  const right = [Math.cos(a), Math.sin(a), 0];
  const up = [-Math.sin(a) * Math.sin(b), Math.cos(a) * Math.sin(b), Math.cos(b)];
  const near = [Math.sin(a) * Math.cos(b), -Math.cos(a) * Math.cos(b), Math.sin(b)];
  const reach = axis => axis.reduce((sum, each, i) => sum + Math.abs(each) * (box.high[i] - box.low[i]), 0);
  const scale = FILL * view.zoom * Math.min(view.width / reach(right), view.height / reach(up));
  const [cx, cy, cz] = box.low.map((each, i) => (each + box.high[i]) / 2);
  const count = points.length / stride, placed = new Float32Array(3 * count);
  for (let i = 0; i < count; ++i) {
    const x = points[i * stride] - cx, y = points[i * stride + 1] - cy, z = points[i * stride + 2] - cz;
    placed[3 * i] = view.width * (0.5 + view.x) + scale * (x * right[0] + y * right[1]);
    placed[3 * i + 1] = view.height * (0.5 + view.y) - scale * (x * up[0] + y * up[1] + z * up[2]);
    placed[3 * i + 2] = scale * (x * near[0] + y * near[1] + z * near[2]);
  }
  return placed;
}

// Fills `pixels` with the triangles, whose `levels` are linear in each. Without `depths`, the body is flat.
function paint(pixels, depths, width, height, placed, levels, triangles) {
  for (let t = 0; t < triangles.length; t += 3) {
    let a = triangles[t], b = triangles[t + 1], c = triangles[t + 2], other;
    if (placed[3 * b + 1] < placed[3 * a + 1]) other = a, a = b, b = other;
    if (placed[3 * c + 1] < placed[3 * b + 1]) other = b, b = c, c = other;
    if (placed[3 * b + 1] < placed[3 * a + 1]) other = a, a = b, b = other;
    const x = placed[3 * a], y = placed[3 * a + 1], z = placed[3 * a + 2];
    const bx = placed[3 * b] - x, by = placed[3 * b + 1] - y, bz = placed[3 * b + 2] - z, bv = levels[b] - levels[a];
    const cx = placed[3 * c] - x, cy = placed[3 * c + 1] - y, cz = placed[3 * c + 2] - z, cv = levels[c] - levels[a];
    const area = bx * cy - cx * by;
    if (!area || Number.isNaN(bv + cv)) continue;
    const vx = (bv * cy - cv * by) / area, vy = (cv * bx - bv * cx) / area;
    const zx = (bz * cy - cz * by) / area, zy = (cz * bx - bz * cx) / area;
    // The light comes from above the viewer's left shoulder.
    const light = depths ? Math.abs(0.3 * zx + 0.45 * zy + 0.84) / Math.sqrt(1 + zx * zx + zy * zy) : 1;
    const shade = LEVELS * Math.min(Math.round(light * (SHADES - 1)), SHADES - 1);
    for (let row = Math.max(Math.ceil(y - 0.5), 0); row < height && row + 0.5 < y + cy; ++row) {
      const dy = row + 0.5 - y, long = dy * cx / cy;
      const short = dy < by ? dy * bx / by : bx + (dy - by) * (cx - bx) / (cy - by);
      const first = Math.max(Math.ceil(x + Math.min(long, short) - 0.501), 0) | 0;
      const end = Math.min(Math.ceil(x + Math.max(long, short) - 0.499), width) | 0;
      let level = levels[a] + vx * (first + 0.5 - x) + vy * dy, depth = z + zx * (first + 0.5 - x) + zy * dy;
      for (let at = row * width + first, last = row * width + end; at < last; ++at, level += vx, depth += zx) {
        if (depths) {
          if (depth < depths[at]) continue;
          depths[at] = depth;
        }
        pixels[at] = palette[shade + (level < 0 ? 0 : level > LEVELS - 1 ? LEVELS - 1 : level | 0)];
      }
    }
  }
}

// The value of the nearest triangle that covers a place in the picture, or NaN.
function valueAt(column, row, placed, values, triangles) {
  let found = NaN, nearest = -Infinity;
  for (let t = 0; t < triangles.length; t += 3) {
    const a = triangles[t], b = triangles[t + 1], c = triangles[t + 2];
    const cross = (i, j) =>
      (placed[3 * i] - column) * (placed[3 * j + 1] - row) - (placed[3 * j] - column) * (placed[3 * i + 1] - row);
    const area = cross(b, c) + cross(c, a) + cross(a, b);
    const p = cross(b, c) / area, q = cross(c, a) / area, r = 1 - p - q;
    const depth = p * placed[3 * a + 2] + q * placed[3 * b + 2] + r * placed[3 * c + 2];
    if (p >= 0 && q >= 0 && r >= 0 && depth > nearest)
      nearest = depth, found = p * values[a] + q * values[b] + r * values[c];
  }
  return found;
}
