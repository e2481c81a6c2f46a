/* What follows from the inputs alone. */
#pragma once
#include "expressions.h"

/* There are `count` inputs: the `parameters`, and then the signals. `first` and `last` are their bounds, each on
   its own scale. */
typedef struct {
  int64_t count, parameters, constants;
  const int64_t *is_log;
  const double *first, *last, *defaults;
} box;

static void constants_at(const box *b, const double *inputs, double *constants) {
  copy(b->constants, b->defaults, constants);
  copy(b->count, inputs, constants + INPUT_SLOTS);
}

/* The nearest point of the unit cube. Returns the distance from there, which may be infinite. */
static double to_unit(const box *b, const double *inputs, double *unit) {
  double beyond = 0;
  for (int64_t i = 0; i < b->count; ++i) {
    double straight = !b->is_log[i] ? inputs[i] : inputs[i] > 0 ? log(inputs[i]) : -INFINITY;
    double place = (straight - b->first[i]) / (b->last[i] - b->first[i]);
    unit[i] = place < 0 ? 0 : place > 1 ? 1 : place;
    beyond += (place - unit[i]) * (place - unit[i]);
  }
  return sqrt(beyond);
}

/* Points of the parameters' unit cube, with a row for each axis. */
typedef struct {
  int64_t count, dimension;
  const double *axes;
} cloud;

static void squared_distances(const cloud *c, const double *unit, double *restrict out) {
  clear(c->count, out);
  for (int64_t j = 0; j < c->dimension; ++j)
    for (int64_t i = 0; i < c->count; ++i) {
      double gap = c->axes[j * c->count + i] - unit[j];
      out[i] += gap * gap;
    }
}

/* Cubic radial basis functions with a linear tail, as guess.py fits them. */
typedef struct {
  int64_t size;
  const cloud *centres;
  const double *middle, *coefficients;
} interpolant;

static int64_t interpolant_room(const interpolant *f) {
  return padded(f->centres->count + 1 + f->centres->dimension);
}

static void interpolate(const interpolant *f, const double *unit, double *out, arena scratch) {
  int64_t count = f->centres->count, dimension = f->centres->dimension;
  double *functions = rest(scratch);
  squared_distances(f->centres, unit, functions);
  for (int64_t i = 0; i < count; ++i) functions[i] *= sqrt(functions[i]);
  functions[count] = 1;
  for (int64_t j = 0; j < dimension; ++j) functions[count + 1 + j] = unit[j] - f->middle[j];
  expand_double(count + 1 + dimension, f->size, f->coefficients, functions, out);
}

/* Coefficients that are `chosen` among the features 1, the time, the inputs, and the values of some `terms`. */
typedef struct {
  int64_t count, features, term_count;
  const int64_t *chosen;
  const expression *const *terms;
} lifting;

static int64_t lifting_room(const lifting *g) {
  int64_t room = 0;
  for (int64_t t = 0; t < g->term_count; ++t) room = larger(room, operands_room(g->terms[t]));
  return padded(g->features) + room;
}

static void lift(const lifting *g, const box *b, const double *constants, double *out, arena scratch) {
  if (!g->count) return;
  double *features = take(&scratch, g->features), *next = features + 2 + b->count;
  features[0] = 1, features[1] = constants[TIME_SLOT];
  copy(b->count, constants + INPUT_SLOTS, features + 2);
  for (int64_t t = 0; t < g->term_count; ++t) {
    at_constants(g->terms[t], constants, next, scratch);
    next += g->terms[t]->count * g->terms[t]->size;
  }
  for (int64_t i = 0; i < g->count; ++i) out[i] = features[g->chosen[i]];
}
