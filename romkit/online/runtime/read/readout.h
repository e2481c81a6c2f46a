/* A whole model, and what it reports of a path. */
#pragma once
#include "correction.h"
#include "estimate.h"
#include "../solve/schedule.h"

/* A steady model has `one_step`, and any other a `schedule`. While it is trained, it lacks the later parts. */
typedef struct {
  const residual *residual;
  const struct one_step *one_step;
  const schedule *schedule;
  const outputs *outputs;
  const correction *correction;
  const sensor *sensor;
  const estimator *estimator;
} rom;

/* Where a readout goes. All but the field's error have a row for each whole step. `changes` is scratch. */
typedef struct {
  double *values, *errors, *field_error, *changes;
} results;

HELPER int64_t pasts_of(const rom *R) { return R->schedule ? R->schedule->pasts : 0; }

/* The trained step whose measured errors stand for those of the step that ends in this row. */
static int64_t trained_step(const rom *R, const double *row) {
  const schedule *S = R->schedule;
  return S ? interval_of(S->count + 1, S->times, row[1 + TIME_SLOT] - SAME_STEP * row[0]) : 0;
}

/* How far a row's inputs are outside the box, which the trained times may be a side of. It sets `unit`. */
static double distance_from_box(const rom *R, const double *row, double *unit) {
  const schedule *S = R->schedule;
  double beyond = to_unit(R->residual->box, row + 1 + INPUT_SLOTS, unit);
  if (!S || !S->drifts) return beyond;
  double end = S->times[S->count];
  return hypot(beyond, fmax(row[1 + TIME_SLOT] - end, 0) / (end - S->times[0]));
}

static void estimate_path(const rom *R, const reading *r, const double *rows, int64_t count, int64_t steps,
                          double left, double *unit, const results *out, arena scratch) {
  const estimator *e = R->estimator;
  const schedule *S = R->schedule;
  int64_t columns = R->outputs->columns, length = row_length(R->residual, pasts_of(R));
  const double *end = rows + count * length, *row;
  double *weights = take(&scratch, e->points->count), signs[SIGNS];
  find_signs(R->sensor, R->residual, r, unit, left, signs, scratch);
  weigh(e, unit, weights);
  double level = level_of(e, signs);
  int64_t at = 0;
  for (row = rows; row < end; at += row[0] ? columns : 0, row += length) {
    if (S) *r->beyond = fmax(*r->beyond, distance_from_box(R, row, unit));
    if (S && row[1 + TIME_SLOT] > S->times[S->count])
      *r->stray = fmax(*r->stray, straying(R->sensor, R->residual->n, instant_in(R->residual, row).a));
    estimate_outputs(e, columns, trained_step(R, row), weights, growth_of(e, r) * level, out->changes + at,
                     out->errors + at);
  }
  double field = estimate_field(e, weights, growth_of(e, r) * level);
  /* The caps were fitted to whole runs. */
  if (steps == e->steps) cap_outputs(e, R->outputs, steps, out->errors);
  for (row = rows, at = 0; row < end; at += row[0] ? columns : 0, row += length)
    if (row[0]) raise_outputs(e, columns, trained_step(R, row), field, out->changes + at, out->errors + at);
  *out->field_error = field < e->field_floor ? e->field_floor : field;
}

static int64_t readout_room(const rom *R) {
  if (!R->outputs) return 0;
  int64_t parts = larger(sensor_room(R->sensor, R->residual, R->outputs), correction_room(R->correction));
  return padded(R->residual->box->count) + (R->estimator ? padded(R->estimator->points->count) : 0) + parts;
}

/* Reads the next `count` rows of a run. `left` is the |r| of a steady answer. Without an estimator, the errors are
   NaN. */
static void read_path(const rom *R, const reading *r, const double *rows, int64_t count, double left,
                      const results *out, arena scratch) {
  const residual *M = R->residual;
  double *unit = take(&scratch, M->box->count);
  int64_t steps = follow(R->sensor, M, R->outputs, r, rows, count, row_length(M, pasts_of(R)), out->values,
                         out->changes, scratch);
  int64_t size = steps * R->outputs->columns;
  *r->beyond = fmax(*r->beyond, distance_from_box(R, rows, unit));
  for (int64_t i = 0; i < size; ++i) out->errors[i] = NAN;
  *out->field_error = NAN;
  if (R->estimator) estimate_path(R, r, rows, count, steps, left, unit, out, scratch);
  if (R->correction) correct(R->correction, instant_in(M, rows), unit, *r->beyond, out->values, out->errors, scratch);
  for (int64_t i = 0; i < size; ++i)
    if (!isfinite(out->values[i])) out->errors[i] = NAN;
}
