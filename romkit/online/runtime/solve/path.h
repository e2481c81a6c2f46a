/* The steps that a solve has taken. */
#pragma once
#include "residual.h"

/* A row has the step's span, its constants, its coordinates and those of its pasts. A step that was cut has a row
   for each part. The span is the length of the whole step in the last of those, and zero in the others. */
typedef struct {
  int64_t count, capacity;
  double *rows;
} path;

HELPER int64_t row_length(const residual *M, int64_t pasts) { return 1 + M->box->constants + (1 + pasts) * M->width; }

HELPER instant instant_in(const residual *M, const double *row) {
  const double *a = row + 1 + M->box->constants;
  return (instant){row + 1, a, a + M->width};
}

HELPER void write_row(const residual *M, int64_t pasts, double span, instant at, double *row) {
  double *a = copy(M->box->constants, at.constants, row + 1) + M->box->constants;
  row[0] = span;
  copy(M->width, at.a, a), copy(pasts * M->width, at.pasts, a + M->width);
}

/* Makes room for so many further rows. Returns 0 if there is no memory; the path is then as it was. */
HELPER int reserve(path *p, int64_t length, int64_t further) {
  if (p->count + further <= p->capacity) return 1;
  int64_t capacity = larger(p->count + further, 2 * p->capacity);
  if ((uint64_t)capacity > SIZE_MAX / sizeof(double) / length) return 0;
  double *rows = realloc(p->rows, capacity * length * sizeof(double));
  if (rows) p->rows = rows, p->capacity = capacity;
  return rows != NULL;
}
