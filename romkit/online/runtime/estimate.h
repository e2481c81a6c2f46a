/* The estimated errors of a steady answer, as readout/estimate.py gives those of a trajectory. */
#include "outputs.h"

/* Mirrors `estimator` in describe.py. `tails` counts the rows of `weakest` in each of the two. */
typedef struct {
  int64_t n, pushes, lists, has_residual;
  double least_sign, least_response, doubling, largest, spacing;
  const int64_t *tails, *firsts;
  const cloud *solved, *points;
  const double *weakest, *typical, *powers, *moves, *responses, *squares, *caps, *reaches, *floors;
} estimator;

/* How much larger than usual the error should be, for a solution of norm `size` with the residual `left`. */
static double level(const estimator *e, const double *unit, const double *a, double size, double left) {
  double parts[e->n + 1], gaps[e->solved->count], nearest = INFINITY, sum = 0;
  project_double(e->tails[1], e->n, e->weakest, a, parts);
  squared_distances(e->solved, unit, gaps);
  for (int64_t i = 0; i < e->solved->count; ++i) nearest = gaps[i] < nearest ? gaps[i] : nearest;
  size = size > 0 ? size : 1;
  double signs[] = {length(e->tails[0], parts) / size, length(e->tails[1], parts) / size,
                    e->has_residual ? left / size : 0, sqrt(nearest)};
  for (int i = 0; i < 4; ++i) sum += e->powers[i] * log(signs[i] / e->typical[i] + e->least_sign);
  return exp(sum);
}

/* The mean change of each output, whose `values` are those at `a`, under the pushes. `row` is scratch. */
static void respond(const estimator *e, const outputs *all, const double *constants, const double *a, double size,
                    const double *values, double *row, double *changes) {
  double pushed[all->width + 1];
  memset(changes, 0, all->columns * sizeof(double));
  for (int64_t k = 0; k < e->pushes; ++k) {
    add(all->width, size, e->moves + k * all->width, memcpy(pushed, a, all->width * sizeof(double)));
    tabulate(all, constants, pushed, row);
    for (int64_t i = 0; i < all->columns; ++i) changes[i] += (row[i] - values[i]) * (row[i] - values[i]);
  }
  for (int64_t i = 0; i < all->columns; ++i) changes[i] = sqrt(changes[i] / e->pushes);
}

/* The field's error, and then that of each of `columns`. */
static void estimate(const estimator *e, int64_t columns, const double *unit, double beyond, double level,
                     const double *changes, double *errors) {
  double weights[e->points->count], sum = 0, growth = 1 + (beyond < e->largest ? beyond : e->largest) / e->doubling;
  squared_distances(e->points, unit, weights);
  for (int64_t i = 0; i < e->points->count; ++i) {
    double far = 1 + weights[i] / (e->spacing * e->spacing);
    sum += weights[i] = 1 / (far * far);
  }
  expand_double(e->points->count, 1 + columns, e->squares, weights, errors);
  for (int64_t i = 0; i <= columns; ++i) {
    int responds = i && e->responses[i - 1] > 0 && isfinite(changes[i - 1]);
    double gain = responds ? changes[i - 1] / e->responses[i - 1] : 1;
    errors[i] = growth * growth * level * (gain + e->least_response) * sqrt(errors[i] / sum);
  }
  for (int64_t list = 0; list < e->lists; ++list) {
    double top = 0;
    for (int64_t i = e->firsts[list]; i < e->firsts[list + 1]; ++i) top = errors[i] > top ? errors[i] : top;
    for (int64_t i = e->firsts[list]; i < e->firsts[list + 1]; ++i)
      if (errors[i] > top * e->caps[list]) errors[i] = top * e->caps[list];
  }
  for (int64_t i = columns; i >= 0; --i) {
    if (i) errors[i] = fmax(errors[i], e->reaches[i - 1] * changes[i - 1] * errors[0]);
    if (errors[i] < e->floors[i]) errors[i] = e->floors[i];
  }
}
