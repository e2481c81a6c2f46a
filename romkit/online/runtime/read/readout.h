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

/* A state is new if it is so many times further out than the known ones. The few runs of training show less of the
   weak directions, so a shape counts as so many times less far out than it is. */
#define FAR_OUT 1.5
#define LEEWAY_OF_SHAPES 3.0

HELPER double trained_end(const schedule *S) {
  double last = S->times[S->count];
  return last + slack(SAME_STEP, last - S->times[S->count - 1], last);
}

/* Why nothing has been measured that would tell the error of a row, if so. */
static int doubt_in(const rom *R, const reading *r, const double *row, double stray) {
  const schedule *S = R->schedule;
  double span = row[0], end = row[1 + TIME_SLOT];
  if (r->is_trained || !R->estimator) return NO_DOUBT;
  if (!span) return R->estimator->knows_cuts ? NO_DOUBT : HALVED_STEP;
  if (!is_trained_step(S, end - span, span)) return UNTRAINED_STEP;
  if (end > trained_end(S) && (S->drifts || R->estimator->outputs_drift)) return AFTER_THE_END;
  return stray > FAR_OUT ? NEW_STATE : NO_DOUBT;
}

/* Notes how far a row of a run is from all that training has seen. It sets `unit`. */
static void watch(const rom *R, const reading *r, const double *row, double *unit) {
  const residual *M = R->residual;
  const double *a = instant_in(M, row).a;
  double time = row[1 + TIME_SLOT], stray = R->sensor ? straying(R->sensor, M->n, a) : 0;
  *r->beyond = fmax(*r->beyond, to_unit(M->box, row + 1 + INPUT_SLOTS, unit));
  *r->peak = fmax(*r->peak, sqrt(dot(M->n, a, a)));
  if (R->sensor && time > trained_end(R->schedule)) {
    stray = fmax(stray, straying_in_shape(R->sensor, M->n, a, *r->peak) / LEEWAY_OF_SHAPES);
    *r->stray = fmax(*r->stray, stray);
  }
  if (!r->doubt[0]) r->doubt[0] = doubt_in(R, r, row, stray), r->doubt[1] = time;
}

/* The trained step whose measured errors stand for those of the step `k` among the ones being read. */
static int64_t trained_step(const estimator *e, const reading *r, int64_t k) {
  return (int64_t)fmin(*r->steps + (double)k, (double)e->steps - 1);
}

static void estimate_path(const rom *R, const reading *r, int64_t steps, double left, const double *unit,
                          const results *out, arena scratch) {
  const estimator *e = R->estimator;
  int64_t columns = R->outputs->columns;
  double *weights = take(&scratch, e->points->count), signs[SIGNS];
  find_signs(R->sensor, R->residual, r, unit, left, signs, scratch);
  weigh(e, unit, weights);
  double level = growth_of(e, r) * level_of(e, signs), field = estimate_field(e, weights, level);
  for (int64_t k = 0, at = 0; k < steps; ++k, at += columns)
    estimate_outputs(e, columns, trained_step(e, r, k), weights, level, out->changes + at, out->errors + at);
  /* The caps were fitted to whole runs. */
  if (steps == e->steps) cap_outputs(e, R->outputs, steps, out->errors);
  for (int64_t k = 0, at = 0; k < steps; ++k, at += columns)
    raise_outputs(e, columns, trained_step(e, r, k), field, out->changes + at, out->errors + at);
  double least = e->field_floors[trained_step(e, r, steps - 1)];
  *out->field_error = field < least ? least : field;
}

static int64_t readout_room(const rom *R) {
  if (!R->outputs) return 0;
  int64_t parts = larger(sensor_room(R->sensor, R->residual, R->outputs), correction_room(R->correction));
  return padded(R->residual->box->count) + (R->estimator ? padded(R->estimator->points->count) : 0) + parts;
}

/* Reads rows as one piece: all their steps share one level of the error. */
static void read_together(const rom *R, const reading *r, const double *rows, int64_t count, double left,
                          const results *out, arena scratch) {
  const residual *M = R->residual;
  int64_t length = row_length(M, pasts_of(R)), columns = R->outputs->columns, sure = !R->schedule;
  double end = R->schedule ? trained_end(R->schedule) : INFINITY;
  int64_t steps = follow(R->sensor, M, R->outputs, r, rows, count, length, end, out->values, out->changes, scratch);
  double *unit = take(&scratch, M->box->count);
  *r->beyond = fmax(*r->beyond, to_unit(M->box, rows + 1 + INPUT_SLOTS, unit));
  for (const double *row = rows; R->schedule && row < rows + count * length; row += length)
    watch(R, r, row, unit), sure += row[0] && !r->doubt[0];
  if (!R->estimator) sure = 0;
  if (sure) estimate_path(R, r, steps, left, unit, out, scratch);
  if (sure < steps) *out->field_error = NAN;
  for (int64_t i = sure * columns; i < steps * columns; ++i) out->errors[i] = NAN;
  if (R->correction) correct(R->correction, instant_in(M, rows), unit, *r->beyond, out->values, out->errors, scratch);
  for (int64_t i = 0; i < steps * columns; ++i)
    if (!isfinite(out->values[i])) out->errors[i] = NAN;
  *r->steps += (double)steps;
}

/* Reads the next `count` rows of a run. `left` is the |r| of a steady answer. The errors are NaN without an
   estimator, and from the first doubt on. A run with another number of steps than the trained ones is read step by
   step, as it would be if it were taken so. */
static void read_path(const rom *R, const reading *r, const double *rows, int64_t count, double left,
                      const results *out, arena scratch) {
  int64_t length = row_length(R->residual, pasts_of(R)), columns = R->outputs->columns, steps = 0;
  for (int64_t i = 0; i < count; ++i) steps += rows[i * length] > 0;
  int is_whole = !R->schedule || steps == R->schedule->count;
  results next = *out;
  for (int64_t first = 0, last = is_whole ? count - 1 : 0; last < count; ++last)
    if (rows[last * length] > 0) {
      read_together(R, r, rows + first * length, last + 1 - first, left, &next, scratch);
      first = last + 1, next.values += columns, next.errors += columns;
    }
}
