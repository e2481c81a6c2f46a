/* A steady model's answers. Each is a row: see `Rows` in records.py. Nothing here is shared between calls. */
#include "estimate.h"
#include "iterate.h"

/* Mirrors `OneStep.described`. */
typedef struct {
  const residual *residual;
  const interpolant *guess;
  const cloud *anchors;
  const double *inverses;
  double ceiling;
} step;

/* Mirrors `Readout._compiled`. Further outside the box than `reach`, a correction counts as an error. */
typedef struct {
  const step *step;
  const outputs *outputs;
  const correction *correction;
  const estimator *estimator;
  double reach, tol;
} readout;

/* A solution may be far smaller than its guess. One that is zero is measured against this share of that. */
#define SHARE_OF_GUESS 1e-4

/* A row: the parameters, the coordinates, the work spent and |r|; then the errors and the values. */
typedef struct {
  double *mu, *a, *spent, *left, *errors, *values;
} row;

static row row_at(const residual *M, int64_t columns, double *at) {
  double *a = at + M->box->count, *spent = a + M->width;
  return (row){at, a, spent, spent + 1, spent + 2, spent + 3 + columns};
}

/* The work spent is negated after a failure. */
static void solve_row(const step *S, work *w, row it, int has_start, double tol) {
  const residual *M = S->residual;
  double unit[M->box->count + 1], lifted[M->width + 1];
  constants_at(M->box, it.mu, w->constants);
  lift(M->lifting, M->box, w->constants, it.a + M->n);
  if (M->exact) at_operands(M->exact->factors, NULL, w->constants, w->theta);
  int found, age = S->anchors->count && M->n;
  w->spent = 0;
  if (M->linear) {
    found = solve_linear(w, it.a);
  } else {
    to_unit(M->box, it.mu, unit);
    if (!has_start) interpolate(S->guess, unit, it.a);
    if (age) blend(S->anchors, M->n * M->n, S->inverses, unit, w->H);
    for (int64_t i = 0; i < M->width; ++i) lifted[i] = i < M->n ? 0 : it.a[i];
    double scale = fmax(norm_of(M, lifted), SHARE_OF_GUESS * norm_of(M, it.a));
    found = (M->m == M->n ? find_root : minimise)(w, it.a, age, scale, tol);
  }
  *it.spent = found ? w->spent : -w->spent;
  *it.left = length(M->m, w->r);
}

/* `scratch` holds two rows of outputs. */
static void read_row(const readout *R, row it, double *scratch) {
  const residual *M = R->step->residual;
  int64_t columns = R->outputs->columns;
  double constants[M->box->constants], unit[M->box->count + 1], beyond = to_unit(M->box, it.mu, unit);
  constants_at(M->box, it.mu, constants);
  tabulate(R->outputs, constants, it.a, it.values);
  for (int64_t i = 0; i <= columns; ++i) it.errors[i] = NAN;
  if (R->estimator) {
    double size = norm_of(M, it.a), usual = level(R->estimator, unit, it.a, size, *it.left);
    respond(R->estimator, R->outputs, constants, it.a, size, it.values, scratch + columns, scratch);
    estimate(R->estimator, columns, unit, beyond, usual, scratch, it.errors);
  }
  if (R->correction) {
    correct(R->correction, constants, unit, it.a, scratch);
    for (int64_t i = 0; i < R->correction->count; ++i) {
      if (beyond <= R->reach) it.values[R->correction->columns[i]] += scratch[i];
      else it.errors[1 + R->correction->columns[i]] += fabs(scratch[i]);
    }
  }
  for (int64_t i = 0; i < columns; ++i)
    if (!isfinite(it.values[i])) it.errors[1 + i] = NAN;
}

/* Solves each row, from the stored guess unless it `has_start` in its coordinates. */
int64_t solve(const step *S, int64_t count, int64_t stride, double *rows, int64_t has_start, double tol) {
  work w = new_work(S->residual);
  for (int64_t i = 0; i < count; ++i) solve_row(S, &w, row_at(S->residual, 0, rows + i * stride), has_start, tol);
  free(w.J);
  return 0;
}

/* Adds the outputs and the errors to rows that have been solved. */
int64_t read_out(const readout *R, int64_t count, int64_t stride, double *rows) {
  int64_t columns = R->outputs->columns;
  double *scratch = malloc((2 * columns + 1) * sizeof(double));
  for (int64_t i = 0; i < count; ++i) read_row(R, row_at(R->step->residual, columns, rows + i * stride), scratch);
  free(scratch);
  return 0;
}

/* Does both. Returns how many rows need a closer look: their work is not positive, and they are not read. */
int64_t answer(const readout *R, int64_t count, int64_t stride, double *rows) {
  const step *S = R->step;
  int64_t columns = R->outputs->columns, doubtful = 0;
  double *scratch = malloc((2 * columns + 1) * sizeof(double));
  work w = new_work(S->residual);
  for (int64_t i = 0; i < count; ++i) {
    row it = row_at(S->residual, columns, rows + i * stride);
    solve_row(S, &w, it, 0, R->tol);
    if (S->ceiling < INFINITY && *it.left > S->ceiling * norm_of(S->residual, it.a)) *it.spent = 0;
    if (*it.spent > 0) read_row(R, it, scratch);
    else ++doubtful;
  }
  free(w.J), free(scratch);
  return doubtful;
}
