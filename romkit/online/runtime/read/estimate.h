/* The estimated errors of an answer. readout/estimate.py says what the numbers mean. */
#pragma once
#include "signs.h"

/* The arrays of the outputs have a row of columns for each of the trained `steps`: in `squares`, one for each point
   within that. The arrays of the field have its one column, and `field_floors` has it for each step. */
typedef struct {
  int64_t steps, knows_cuts, outputs_drift;
  double least_sign, least_response, doubling, largest, spacing;
  const cloud *points;
  const double *typical, *powers, *field_squares, *field_floors, *squares, *responses, *reaches, *floors, *caps;
} estimator;

/* How much larger than usual the error should be. */
static double level_of(const estimator *e, const double *signs) {
  double sum = 0;
  for (int i = 0; i < SIGNS; ++i) sum += e->powers[i] * log(signs[i] / e->typical[i] + e->least_sign);
  return exp(sum);
}

/* The factor on an estimate outside what it was calibrated on. */
HELPER double growth_of(const estimator *e, const reading *r) {
  double growth = (1 + fmin(*r->beyond, e->largest) / e->doubling) * *r->stray;
  return growth * growth;
}

/* The weights of the measured errors, which favour the few nearest points. */
static void weigh(const estimator *e, const double *unit, double *weights) {
  double sum = 0;
  squared_distances(e->points, unit, weights);
  for (int64_t i = 0; i < e->points->count; ++i) {
    double apart = 1 + weights[i] / (e->spacing * e->spacing);
    sum += weights[i] = 1 / (apart * apart);
  }
  for (int64_t i = 0; i < e->points->count; ++i) weights[i] /= sum;
}

HELPER double estimate_field(const estimator *e, const double *weights, double level) {
  return level * (1 + e->least_response) * sqrt(dot(e->points->count, weights, e->field_squares));
}

/* Those of a step's outputs, from the errors that were measured in the `trained` step. */
static void estimate_outputs(const estimator *e, int64_t columns, int64_t trained, const double *weights,
                             double level, const double *changes, double *errors) {
  const double *responses = e->responses + trained * columns;
  expand_double(e->points->count, columns, e->squares + trained * e->points->count * columns, weights, errors);
  for (int64_t i = 0; i < columns; ++i) {
    double gain = responses[i] > 0 && isfinite(changes[i]) ? changes[i] / responses[i] : 1;
    errors[i] = level * (gain + e->least_response) * sqrt(errors[i]);
  }
}

/* No entry of an output gets more than its share of the largest one's estimate, over all `steps`. */
static void cap_outputs(const estimator *e, const outputs *all, int64_t steps, double *errors) {
  for (int64_t item = 0; item < all->count; errors += all->items[item++]->size) {
    double top = 0;
    for (int pass = 0; pass < 2; ++pass)
      for (int64_t k = 0; k < steps; ++k)
        for (double *entry = errors + k * all->columns, *end = entry + all->items[item]->size; entry < end; ++entry) {
          if (!pass && *entry > top) top = *entry;
          if (pass && *entry > top * e->caps[item]) *entry = top * e->caps[item];
        }
  }
}

/* Raises a step's estimates to their floors. */
static void raise_outputs(const estimator *e, int64_t columns, int64_t trained, double field, const double *changes,
                          double *errors) {
  for (int64_t i = 0, at = trained * columns; i < columns; ++i, ++at) {
    errors[i] = fmax(errors[i], e->reaches[at] * changes[i] * field);
    if (errors[i] < e->floors[at]) errors[i] = e->floors[at];
  }
}
