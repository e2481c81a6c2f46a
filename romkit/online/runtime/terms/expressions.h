/* Expressions at points. Here and in the other files, each struct mirrors the function of its name in `describe`. */
#pragma once
#include "points.h"
#include "../algebra/products.h"
#include "timeline.h"

/* A step as terms see it: the constants, the coordinates of u, and those of each past in turn. */
typedef struct {
  const double *constants, *a, *pasts;
} instant;

/* The operands of an expression are `matrix` (count × operands, width) times the coordinates. It reads those of
   so many `pasts` too. */
typedef struct {
  kernel *value;
  int64_t count, operands, pasts, width, data_width, size;
  const double *matrix, *data;
  const timeline *timeline;
} expression;

HELPER widths widths_of(const expression *e) {
  return (widths){e->operands, 0, e->pasts * e->operands, e->data_width, e->size};
}

static int64_t operands_room(const expression *e) {
  widths w = widths_of(e);
  return point_block_room(&w, e->size);
}

/* Its values (count, size) at given operands. Those of the pasts are interleaved. */
static void at_operands(const expression *e, const double *operands, const double *past, const double *constants,
                        double *out, arena scratch) {
  widths w = widths_of(e);
  block k = point_block_in(rest(scratch), &w);
  moment now = moment_of(e->timeline, constants);
  for (int64_t at = 0; at < e->count; at += LANES) {
    EACH_LANE k.entity[l] = (int32_t)(at + l < e->count ? at + l : e->count - 1);
    load_rows(operands, w.u, at, e->count, k.u);
    load_rows(past, w.past, at, e->count, k.past);
    load_rows(e->data, w.data, at, e->count, k.data);
    vary(&now, k.entity, k.data);
    call(e->value, &k, k.A, w.out, constants);
    store_rows(k.A, w.out, at, e->count, out);
  }
}

/* The same for an expression of the constants alone. */
HELPER void at_constants(const expression *e, const double *constants, double *out, arena scratch) {
  at_operands(e, NULL, NULL, constants, out, scratch);
}

/* Makes a vector the one with this `index` among `count` that are interleaved. */
HELPER void interleave(int64_t size, const double *vector, int64_t index, int64_t count, double *to) {
  for (int64_t i = 0; i < size; ++i) to[i * count + index] = vector[i];
}

HELPER int64_t expression_room(const expression *e) {
  return (1 + e->pasts) * padded(e->count * e->operands) + operands_room(e);
}

HELPER void at_instant(const expression *e, instant at, double *out, arena scratch) {
  int64_t size = e->count * e->operands;
  double *operands = take(&scratch, size), *past = take(&scratch, e->pasts * size);
  for (int64_t p = 0; p < e->pasts; ++p) {
    project_double(size, e->width, e->matrix, at.pasts + p * e->width, operands);
    interleave(size, operands, p, e->pasts, past);
  }
  project_double(size, e->width, e->matrix, at.a, operands);
  at_operands(e, operands, past, at.constants, out, scratch);
}
