/* What follows from the parameters alone. Each struct mirrors the function of its name in describe.py. */
#include "terms.h"

/* `first` and `last` are the bounds on each parameter's own scale. */
typedef struct {
  int64_t count, constants, offset;
  const int64_t *log;
  const double *first, *last, *template;
} box;

static void constants_at(const box *b, const double *mu, double *constants) {
  memcpy(constants, b->template, b->constants * sizeof(double));
  memcpy(constants + b->offset, mu, b->count * sizeof(double));
}

/* The nearest point of the unit cube. Returns the distance from there, which may be infinite. */
static double to_unit(const box *b, const double *mu, double *unit) {
  double beyond = 0;
  for (int64_t i = 0; i < b->count; ++i) {
    double straight = !b->log[i] ? mu[i] : mu[i] > 0 ? log(mu[i]) : -INFINITY;
    double place = (straight - b->first[i]) / (b->last[i] - b->first[i]);
    unit[i] = place < 0 ? 0 : place > 1 ? 1 : place;
    beyond += (place - unit[i]) * (place - unit[i]);
  }
  return sqrt(beyond);
}

/* Points of the unit cube, with a row for each axis. */
typedef struct {
  int64_t count, dimension;
  const double *axes;
} cloud;

static void squared_distances(const cloud *c, const double *unit, double *restrict out) {
  memset(out, 0, c->count * sizeof(double));
  for (int64_t j = 0; j < c->dimension; ++j)
    for (int64_t i = 0; i < c->count; ++i) {
      double gap = c->axes[j * c->count + i] - unit[j];
      out[i] += gap * gap;
    }
}

/* See guess.py. */
typedef struct {
  int64_t size;
  const cloud *centres;
  const double *middle, *coefficients;
} interpolant;

static void interpolate(const interpolant *f, const double *unit, double *out) {
  int64_t count = f->centres->count, dimension = f->centres->dimension;
  double functions[count + 1 + dimension];
  squared_distances(f->centres, unit, functions);
  for (int64_t i = 0; i < count; ++i) functions[i] *= sqrt(functions[i]);
  functions[count] = 1;
  for (int64_t j = 0; j < dimension; ++j) functions[count + 1 + j] = unit[j] - f->middle[j];
  expand_double(count + 1 + dimension, f->size, f->coefficients, functions, out);
}

#define NEIGHBOURS 4

/* A mean of the `values` (count, size) at the nearest centres. Definite matrices stay definite. */
static void blend(const cloud *centres, int64_t size, const double *values, const double *unit, double *out) {
  double gaps[centres->count], weights[NEIGHBOURS], sum = 0;
  int64_t nearest[NEIGHBOURS] = {0}, count = centres->count < NEIGHBOURS ? centres->count : NEIGHBOURS;
  squared_distances(centres, unit, gaps);
  for (int k = 0; k < count; ++k) {
    for (int64_t i = 0; i < centres->count; ++i)
      if (gaps[i] < gaps[nearest[k]]) nearest[k] = i;
    sum += weights[k] = 1 / (sqrt(gaps[nearest[k]]) + 1e-12);
    gaps[nearest[k]] = INFINITY;
  }
  memset(out, 0, size * sizeof(double));
  for (int k = 0; k < count; ++k) add(size, weights[k] / sum, values + nearest[k] * size, out);
}

/* See lifting.py. */
typedef struct {
  int64_t count, features, terms;
  const int64_t *chosen;
  const points **values;
} lifting;

static void lift(const lifting *g, const box *b, const double *constants, double *out) {
  if (!g->count) return;
  double *features = malloc(g->features * sizeof(double)), *next = features + 2 + b->count;
  features[0] = 1, features[1] = 0;
  memcpy(features + 2, constants + b->offset, b->count * sizeof(double));
  for (int64_t t = 0; t < g->terms; ++t) {
    at_operands(g->values[t], NULL, constants, next);
    next += g->values[t]->count * g->values[t]->size;
  }
  for (int64_t i = 0; i < g->count; ++i) out[i] = features[g->chosen[i]];
  free(features);
}
