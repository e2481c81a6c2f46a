/* The solve of a steady model. */
#pragma once
#include "fallbacks.h"

/* A solution may be far smaller than its guess. One that is zero is measured against this share of that. */
#define SHARE_OF_GUESS 1e-4
#define NEIGHBOURS 4
/* The stages of a continuation. The round-off of 1 + ∇u does not shrink with u, so in them a step will do that is
   this share of the largest solution, or of its own. */
#define STAGES 8
#define STAGE_NOISE 1e-9
#define STAGE_ROUND_OFF 1e-8
/* A minimum is no root if, in some direction, the curvature of r holds it so many times more than J does. That
   curvature is a central difference, with this relative step. */
#define HELD 10
#define DIFFERENCE 1e-6

/* `inverses` are stored values of H at the `anchors`. Above the `ceiling` of |r| / |u|, an answer must show that it
   is a root. `largest` is the size of the largest guess.

   A linear model's matrices are `linear`, and not in its exact term. Their rows are padded, after room for one more
   column. If they are symmetric, `upper` has each row only from the piece of PADDING numbers that holds its
   diagonal. */
typedef struct one_step {
  const interpolant *guess;
  const cloud *anchors;
  const double *inverses;
  double ceiling, largest, tol;
  const monomial *linear, *upper;
} one_step;

/* Makes J from one of the two forms of a linear model's matrices, and r + J a its column n. */
static void assemble_linear(work *w, const monomial *linear, int is_upper, const double *a) {
  const residual *M = w->model;
  int64_t n = M->n, stride = padded(M->width + 1);
  double *theta = rest(w->scratch);
  for (int64_t q = 0; q < linear->count; ++q) theta[q] = w->theta[linear->factors[q]];
  int64_t size = is_upper ? upper_row(M->m - 1, stride) + stride : M->m * stride;
  expand_double(linear->count, size, linear->tensor, theta, w->J);
  for (int64_t i = 0; i < M->m; ++i) {
    double *row = w->J + (is_upper ? upper_row(i, stride) : i * stride);
    row[n] = w->r[i] + dot(M->width - n, row + n, a + n);
  }
}

/* A Jacobian that does not depend on α takes one dense solve. Of r, only the length is set. */
static int solve_linear(const one_step *S, work *w, double *a) {
  const residual *M = w->model;
  int64_t stride = padded(M->width + 1);
  double left = 0;
  w->met_nan = isnan(objective(w, clear(M->n, a))) != 0;
  if (S->upper) assemble_linear(w, S->upper, 1, a);
  if (!S->upper || !solve_definite(M->n, stride, w->J, a)) {
    assemble_linear(w, S->linear, 0, a);
    left = least_squares(M->m, M->n, stride, w->J, a, rest(w->scratch));
  }
  clear(M->m, w->r);
  return isfinite(w->r[0] = left);
}

/* H as a mean of those at the nearest anchors. Definite matrices stay definite. */
static void blend_inverses(const one_step *S, work *w, const double *unit) {
  int64_t size = w->model->n * w->model->n, nearest[NEIGHBOURS] = {0};
  int64_t count = S->anchors->count < NEIGHBOURS ? S->anchors->count : NEIGHBOURS;
  double *gaps = rest(w->scratch), weights[NEIGHBOURS] = {0}, sum = 0;
  squared_distances(S->anchors, unit, gaps);
  for (int k = 0; k < count; ++k) {
    for (int64_t i = 0; i < S->anchors->count; ++i)
      if (gaps[i] < gaps[nearest[k]]) nearest[k] = i;
    sum += weights[k] = 1 / (sqrt(gaps[nearest[k]]) + 1e-12);
    gaps[nearest[k]] = INFINITY;
  }
  clear(size, w->H);
  for (int k = 0; k < count; ++k) add(size, weights[k] / sum, S->inverses + nearest[k] * size, w->H);
}

/* Begins the step at μ from the guess `a`. Returns the scale of its goal. */
static double begin_at(work *w, const double *mu, double *a) {
  const residual *M = w->model;
  constants_at(M->box, mu, w->constants);
  begin_step(w, a);
  return M->is_linear ? 0 : fmax(norm_of(M, a, M->n), SHARE_OF_GUESS * norm_of(M, a, 0));
}

/* Where the guess was too poor: small steps from the nearest point with a known solution. */
static int continue_to(const one_step *S, work *w, const double *mu, double *unit, double *a, double tol) {
  const residual *M = w->model;
  const box *b = M->box;
  const cloud *known = S->guess->centres;
  double *origin = take(&w->scratch, b->count), *stage = take(&w->scratch, b->count);
  double *guess = take(&w->scratch, M->width), *gaps = rest(w->scratch);
  int64_t nearest = 0;
  squared_distances(known, unit, gaps);
  for (int64_t i = 0; i < known->count; ++i) nearest = gaps[i] < gaps[nearest] ? i : nearest;
  for (int64_t j = 0; j < b->count; ++j) {
    unit[j] = known->axes[j * known->count + nearest];
    double straight = b->first[j] + unit[j] * (b->last[j] - b->first[j]);
    origin[j] = b->is_log[j] ? exp(straight) : straight;
  }
  interpolate(S->guess, unit, a, w->scratch);
  for (int k = 1; k <= STAGES; ++k) {
    double share = (double)k / STAGES;
    for (int64_t j = 0; j < b->count; ++j) stage[j] = (1 - share) * origin[j] + share * mu[j];
    goal aim = {begin_at(w, stage, a), tol, fmax(tol, STAGE_ROUND_OFF), STAGE_NOISE * S->largest};
    copy(M->width, a, guess);
    if (!iterate(w, a, 0, &aim) && !persevere(w, a, guess, &aim)) return 0;
  }
  return 1;
}

/* Whether a minimum of |r| is one because the equations hold, as far as the basis lets them. The Hessian of
   |r|² / 2 is JᵀJ plus r times the curvature of r. Near a root the second part is small. Past a fold, the minimum
   is where J is singular, and the second part alone keeps it there. */
static int is_root(work *w, const double *a) {
  const residual *M = w->model;
  int64_t n = M->n, stride = padded(n);
  double *margin = clear(stride * stride, take(&w->scratch, stride * stride)), *r = take(&w->scratch, M->m);
  double *moved = take(&w->scratch, M->width), *g = take(&w->scratch, n), size = norm_of(M, a, 0);
  double h = DIFFERENCE * (size ? size : 1);
  objective(w, a), copy(M->m, w->r, r), jacobian(w, a);
  add_transposed_product(M->m, w->J, stride, w->J, stride, margin);
  for (int64_t i = 0; i < n; ++i)
    for (int side = -1; side < 2; side += 2) {
      copy(M->width, a, moved)[i] += side * h;
      objective(w, moved), gradient(w, moved, r, g);
      for (int64_t j = 0; j < n; ++j) {
        double half = side * g[j] / (4 * h * HELD);
        margin[i * stride + j] -= half, margin[j * stride + i] -= half;
      }
    }
  return is_positive_definite(n, stride, margin);
}

static int64_t one_step_room(const one_step *S, const residual *M) {
  int64_t n = padded(M->n), width = padded(M->width + 1), kept = n * n + n + padded(M->m) + width;
  int64_t starts = larger(interpolant_room(S->guess), padded(S->anchors->count));
  int64_t linear = S->linear ? padded(S->linear->count) + padded(M->m) + width : 0;
  return 3 * padded(M->box->count) + kept + larger(iteration_room(M), larger(starts, linear));
}

/* Solves at μ, from the stored guess unless it `has_start` in `a`. `left` gets |r|. */
static int solve_one_step(const one_step *S, work *w, const double *mu, int has_start, double tol, double *a,
                          double *left) {
  const residual *M = w->model;
  arena whole = w->scratch;
  int found;
  w->spent = w->met_nan = 0;
  if (M->is_linear) {
    begin_at(w, mu, a);
    found = solve_linear(S, w, a);
  } else {
    double *unit = take(&w->scratch, M->box->count);
    int age = S->anchors->count && M->n;
    to_unit(M->box, mu, unit);
    if (!has_start) interpolate(S->guess, unit, a, w->scratch);
    if (age) blend_inverses(S, w, unit);
    goal aim = {begin_at(w, mu, a), tol, 0, 0};
    found = iterate(w, a, age, &aim) || continue_to(S, w, mu, unit, a, tol);
    w->scratch = whole;
  }
  *left = length(M->m, w->r);
  int is_doubtful = found && S->ceiling < INFINITY && *left > S->ceiling * norm_of(M, a, 0);
  int status = !found ? failure_of(w) : is_doubtful && !is_root(w, a) ? NO_ROOT : SOLVED;
  w->scratch = whole;
  return status;
}
