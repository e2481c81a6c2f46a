/* The first guess of a time step, from the steps before it. */
#pragma once
#include "../algebra/dense.h"

/* How many earlier changes predict the next. */
#define ORDER 3
#define KEPT (ORDER + 2)
/* Keeps the least-squares problem of nearly parallel changes regular. */
#define RIDGE 1e-12

/* The last solutions (KEPT, n) and the lengths of their steps, the newest first; and how many there have been. */
typedef struct {
  double *count, *steps, *rows;
} history;

static history take_history(int64_t n, arena *from) {
  history h;
  h.count = take(from, 1), h.steps = take(from, KEPT), h.rows = take(from, KEPT * n);
  return h;
}

static void remember(history h, int64_t n, double step, const double *a) {
  memmove(h.steps + 1, h.steps, (KEPT - 1) * sizeof(double));
  memmove(h.rows + n, h.rows, (KEPT - 1) * n * sizeof(double));
  ++*h.count, h.steps[0] = step, copy(n, a, h.rows);
}

/* Whether each step is about the same multiple of the one before. */
static int grows_evenly(history h, double step) {
  double least = step / h.steps[0], most = least;
  for (int i = 0; i + 1 < KEPT; ++i) {
    double ratio = h.steps[i] / h.steps[i + 1];
    least = fmin(least, ratio), most = fmax(most, ratio);
  }
  return most < 1.1 * least;
}

static int64_t prediction_room(int64_t n) { return padded((KEPT - 1) * n) + padded(n) + ORDER * PADDING; }

/* Adds the change that follows from the last few as the last did from those before it. Returns 0 in its place
   after a jump in the loads, where the fit predicts a far larger one. */
static int add_fitted_change(history h, int64_t n, double *a, arena scratch) {
  double *changes = take(&scratch, (KEPT - 1) * n), *next = take(&scratch, n), factors[ORDER];
  double *system = clear(ORDER * PADDING, take(&scratch, ORDER * PADDING));
  for (int64_t i = 0; i < (KEPT - 1) * n; ++i) changes[i] = h.rows[i] - h.rows[n + i];
  for (int i = 0; i < ORDER; ++i) {
    project_double(ORDER, n, changes + n, changes + (1 + i) * n, system + i * PADDING);
    system[i * PADDING + i] *= 1 + RIDGE;
    system[i * PADDING + ORDER] = -dot(n, changes, changes + (1 + i) * n);
  }
  if (isnan(least_squares(ORDER, ORDER, PADDING, system, factors, NULL))) return 0;
  expand_double(ORDER, n, changes, factors, next);
  if (!(length(n, next) <= 2 * length(n, changes))) return 0;
  return add(n, 1, next, a), 1;
}

/* `a` at the end of a further `step`. There has been one at least. */
static void predict(history h, int64_t n, double step, double *a, arena scratch) {
  copy(n, h.rows, a);
  if (*h.count > KEPT && grows_evenly(h, step) && add_fitted_change(h, n, a, scratch)) return;
  double ratio = step / h.steps[0];
  for (int64_t i = 0; *h.count > 1 && ratio < 3 && i < n; ++i) a[i] += fmin(ratio, 1) * (h.rows[i] - h.rows[n + i]);
}
