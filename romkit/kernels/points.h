/* Runs a pointwise kernel over its points, LANES at a time. */
#pragma once
#include "batch.h"

/* Loads rows `at`, `at` + 1, ... of an array. Spare lanes repeat the last row. */
static inline void load_rows(const double *from, int64_t width, int64_t at, int64_t count, vec *to) {
  if (!from) return;
  const double *rows[LANES];
  EACH_LANE rows[l] = from + (at + l < count ? at + l : count - 1) * width;
  transpose(rows, width, to);
}

static inline void store_rows(const vec *from, int64_t width, int64_t at, int64_t count, double *to) {
  for (int l = 0; l < LANES && at + l < count; ++l)
    for (int i = 0; i < width; ++i) to[(at + l) * width + i] = from[i][l];
}

/* The columns of each array, as `PointTerm.call` and `LawTerm.respond` pass them. */
typedef struct { int64_t u, direction, past, data, out; } widths;

static const int32_t NO_ORIENTATION[4];

static inline block point_block(const widths *w, int64_t size) {
  block k = sized_block(w->u + w->direction + w->past, 1, w->data, size);
  k.orientation = NO_ORIENTATION;
  return k;
}

static inline void run_points(kernel *f, const widths *w, block *k, int64_t count, const double *u,
                              const double *direction, const double *past, const double *constants,
                              const double *data, double *out) {
  for (int64_t at = 0; at < count; at += LANES) {
    load_rows(u, w->u, at, count, k->u);
    load_rows(direction, w->direction, at, count, k->direction);
    load_rows(past, w->past, at, count, k->past);
    load_rows(data, w->data, at, count, k->data);
    call(f, k, k->A, w->out, constants);
    store_rows(k->A, w->out, at, count, out);
  }
}
