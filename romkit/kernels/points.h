/* Blocks of points, LANES at a time. */
#pragma once
#include "batch.h"

/* Loads rows `at`, `at` + 1, ... of an array. Spare lanes repeat the last row. */
HELPER void load_rows(const double *from, int64_t width, int64_t at, int64_t count, vec *to) {
  if (!from) return;
  const double *rows[LANES];
  EACH_LANE rows[l] = from + (at + l < count ? at + l : count - 1) * width;
  transpose(rows, width, to);
}

HELPER void store_rows(const vec *from, int64_t width, int64_t at, int64_t count, double *to) {
  for (int l = 0; l < LANES && at + l < count; ++l)
    for (int i = 0; i < width; ++i) to[(at + l) * width + i] = LANE(from[i], l);
}

/* The columns of a kernel's inputs, and of its result. */
typedef struct { int64_t u, direction, past, data, out; } widths;

/* The numbers that a block needs, for a result of `size`. */
HELPER int64_t point_block_room(const widths *w, int64_t size) {
  return PADDING * (w->u + w->direction + w->past + w->data + size);
}

HELPER block point_block_in(double *memory, const widths *w) {
  static const int32_t no_orientation[4] = {0};
  vec *u = (vec *)memory, *direction = u + w->u, *past = direction + w->direction, *data = past + w->past;
  return (block){
      .u = u, .direction = direction, .past = past, .data = data, .A = data + w->data, .orientation = no_orientation};
}
