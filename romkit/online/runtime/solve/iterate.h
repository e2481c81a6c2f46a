/* Two ways to the least |r|. Each moves the coordinates `a` there, and returns whether it could. */
#pragma once
#include "../algebra/dense.h"
#include "residual.h"
#include "status.h"

#define ITERATIONS 200
#define HALVINGS 12
/* Below this relative step, round-off hides the change in r, and steps are taken untested. */
#define UNTESTED 1e-6
/* An old matrix is made anew if a step meets less than this share of the change that it predicts. */
#define TOO_STIFF 1e-2
/* Where steps shrink this many times, one that is as many tolerances long leaves no more than one. */
#define SWIFT 10
/* The iterations that a new Jacobian is expected to need. */
#define AFTER_RENEWAL 6

/* An iteration ends with a step of `tol` times the solution's size, which is `scale` at least. Where new Jacobians
   cannot shrink the steps, `round_off` times that size will do, and so will a step as short as `noise`. */
typedef struct {
  double scale, tol, round_off, noise;
} goal;

HELPER double size_of(const work *w, const double *a, const goal *aim) {
  return fmax(aim->scale, length(w->model->n, a));
}

/* Ends an iteration whose last residual leaves no way on. */
static int give_up(work *w) { return w->met_nan |= isnan(length(w->model->m, w->r)) != 0, 0; }

/* The status of a solve that has failed. */
HELPER int failure_of(const work *w) { return w->met_nan ? NOT_FINITE : NOT_CONVERGED; }

/* For each `step` that comes from a new Jacobian. `last` keeps the one before. */
static int is_round_off(const goal *aim, double size, double step, double *last) {
  double before = *last;
  return (*last = step) > before / 2 && step <= fmax(aim->round_off * size, aim->noise);
}

/* An iteration takes its vectors from the scratch of the work, and gives them back. */
typedef struct {
  double *s, *next, *row, *trial;
} vectors;

static vectors take_vectors(work *w) {
  const residual *M = w->model;
  vectors v;
  v.s = take(&w->scratch, M->n), v.next = take(&w->scratch, M->n);
  v.row = take(&w->scratch, M->m), v.trial = take(&w->scratch, M->width);
  return v;
}

static int64_t iteration_room(const residual *M) {
  int64_t n = padded(M->n);
  return 2 * n + padded(M->m) + padded(M->width) + larger(residual_room(M), 2 * n * n + n);
}

/* H = (JᵀJ)⁻¹, at the last residual's `a`. */
static int invert_normal(work *w, const double *a, double *H) {
  int64_t n = w->model->n, stride = jacobian(w, a);
  arena scratch = w->scratch;
  double *square = clear(stride * stride, take(&scratch, stride * stride));
  add_transposed_product(w->model->m, w->J, stride, w->J, stride, square);
  for (int64_t i = 0; i < n; ++i) square[i * stride + i] *= 1 + 1e-14;
  return invert(n, stride, square, H, rest(scratch));
}

/* H = J⁻¹ there; or with more test vectors than modes, (JᵀJ)⁻¹Jᵀ. */
static int invert_jacobian(work *w, const double *a) {
  int64_t n = w->model->n, m = w->model->m, stride = padded(n);
  if (m == n) return invert(n, jacobian(w, a), w->J, w->H, rest(w->scratch));
  if (!invert_normal(w, a, w->H)) return 0;
  arena scratch = w->scratch;
  double *inverse = copy(n * n, w->H, take(&scratch, n * n)), *column = rest(scratch);
  for (int64_t j = 0; j < m; ++j) {
    project_double(n, n, inverse, w->J + j * stride, column);
    interleave(n, column, j, m, w->H);
  }
  return 1;
}

/* A root of Hr, which with as many test vectors as modes is one of r. Newton's steps are damped until the next one
   is shorter, and Broyden's updates of H make one Jacobian last. `age` is zero if there is no H yet. */
static int find_root(work *w, double *a, int64_t age, const goal *aim, vectors v) {
  int64_t n = w->model->n, m = w->model->m, width = w->model->width;
  double patience = (double)jacobian_cost(w->model) + AFTER_RENEWAL, rate = 0, exact_step = INFINITY;
  double first = objective(w, a);
  if (!isfinite(first) || first == 0) return first == 0 || give_up(w);
  for (int iteration = 0; iteration < ITERATIONS; ++iteration) {
    if (!age && !invert_jacobian(w, a)) return 0;
    project_double(n, m, w->H, w->r, v.s);
    double step = length(n, v.s), size = size_of(w, a, aim), t = 1, after = 0;
    if (step <= aim->tol * size || (!age && is_round_off(aim, size, step, &exact_step))) {
      /* A stored matrix that no step has tried yet may be far too stiff. */
      if (iteration || !age) return add(n, -1, v.s, a), 1;
      age = 0;
      continue;
    }
    int accepted = 0;
    for (int k = 0; k < (age ? 1 : HALVINGS) && !accepted; ++k) {
      t = ldexp(1, -k);
      add(n, -t, v.s, copy(width, a, v.trial));
      objective(w, v.trial);
      project_double(n, m, w->H, w->r, v.next);
      after = length(n, v.next);
      accepted = after <= (age ? 1 : 1 - t / 4) * step || (step < fmax(UNTESTED * size, aim->noise) && isfinite(after));
    }
    if (!accepted) {
      if (!age) return give_up(w);
      objective(w, a), age = 0;
      continue;
    }
    copy(n, v.trial, a);
    double met = 1 - dot(n, v.s, v.next) / (step * step);
    rate = age && iteration ? sqrt(rate * after / step) : after / step;
    if (t < 1 || !(met > TOO_STIFF) || after * pow(rate, patience) > aim->tol * size) {
      age = 0;
      continue;
    }
    expand_double(n, m, w->H, v.s, v.row);
    for (int64_t i = 0; i < n; ++i) add(m, v.next[i] / (met * step * step), v.row, w->H + i * m);
    ++age;
  }
  return 0;
}

/* `Hy` is scratch. */
static void update_bfgs(int64_t n, double *H, const double *s, const double *y, double *Hy) {
  double sy = dot(n, s, y);
  if (!(sy > 0)) return;
  project_double(n, n, H, y, Hy);
  double factor = (1 + dot(n, y, Hy) / sy) / sy;
  for (int64_t i = 0; i < n; ++i) {
    add(n, factor * s[i] - Hy[i] / sy, s, H + i * n);
    add(n, -s[i] / sy, Hy, H + i * n);
  }
}

/* Gauss-Newton steps, with BFGS updates of the inverse Hessian H in between. Every step uses the true
   gradient Jᵀr, so the answer does not depend on how old H is. */
static int minimise(work *w, double *a, int64_t age, const goal *aim, vectors v) {
  int64_t n = w->model->n, width = w->model->width, slow = 0;
  double *g = v.next, *y = v.row, before = INFINITY, exact_step = INFINITY, f = objective(w, a);
  if (!isfinite(f) || f == 0) return f == 0 || give_up(w);
  gradient(w, a, w->r, g);
  for (int iteration = 0, stale = !age; iteration < ITERATIONS; ++iteration) {
    if (stale && !invert_normal(w, a, w->H)) return 0;
    if (stale) age = slow = stale = 0, before = INFINITY;
    project_double(n, n, w->H, g, v.s);
    double step = length(n, v.s), size = size_of(w, a, aim), t = 1, next = f;
    int is_swift = step <= SWIFT * aim->tol * size && SWIFT * step <= before && before < INFINITY;
    if (step <= aim->tol * size || is_swift || (!age && is_round_off(aim, size, step, &exact_step))) {
      if (iteration || !age) return add(n, -1, v.s, a), 1;
      stale = 1;
      continue;
    }
    if (age && (slow += step > 0.5 * before) > 2 + n / 4) {
      stale = 1;
      continue;
    }
    int accepted = 0;
    for (int k = 0; k < (age ? 1 : HALVINGS) && !accepted; ++k) {
      t = ldexp(1, -k);
      add(n, -t, v.s, copy(width, a, v.trial));
      next = objective(w, v.trial);
      accepted = next <= f - 2e-4 * t * dot(n, g, v.s) || (step < fmax(UNTESTED * size, aim->noise) && isfinite(next));
    }
    if (!accepted) {
      if (!age) return give_up(w);
      objective(w, a), stale = 1;
      continue;
    }
    copy(n, v.trial, a);
    double predicted = t * t * dot(n, g, v.s);
    gradient(w, a, w->r, v.trial);
    for (int64_t i = 0; i < n; ++i) y[i] = v.trial[i] - g[i], g[i] = v.trial[i], v.s[i] *= -t;
    update_bfgs(n, w->H, v.s, y, v.trial);
    /* A long or damped step leaves the region where the Jacobian holds. */
    stale = t < 1 || step > 0.05 * size || (age && dot(n, v.s, y) < TOO_STIFF * predicted);
    f = next, before = step, ++age;
  }
  return 0;
}

typedef int iteration(work *w, double *a, int64_t age, const goal *aim, vectors v);

static int iterate_by(iteration *method, work *w, double *a, int64_t age, const goal *aim) {
  arena whole = w->scratch;
  int found = method(w, a, age, aim, take_vectors(w));
  w->scratch = whole;
  return found;
}

/* The usual way. */
static int iterate(work *w, double *a, int64_t age, const goal *aim) {
  return iterate_by(w->model->m == w->model->n ? find_root : minimise, w, a, age, aim);
}
