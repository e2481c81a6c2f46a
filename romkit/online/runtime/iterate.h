/* Three ways to the least |r|. Each moves the coordinates `a` there, and returns whether it could. */
#include "residual.h"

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

/* Makes J from one of the two forms of a linear model's matrices, and r + J a its column n. */
static void assemble_linear(work *w, const monomial *linear, const double *a, double **rows) {
  const residual *M = w->model;
  int64_t n = M->n, size = 0;
  for (int64_t i = 0; i < M->m; ++i) {
    int64_t skipped = linear == M->upper ? i / PADDING * PADDING : 0;
    rows[i] = w->J + size - skipped, size += padded(M->width + 1) - skipped;
  }
  double theta[linear->count];
  for (int64_t q = 0; q < linear->count; ++q) theta[q] = w->theta[linear->factors[q]];
  expand_double(linear->count, size, linear->tensor, theta, w->J);
  for (int64_t i = 0; i < M->m; ++i) rows[i][n] = w->r[i] + dot(M->width - n, rows[i] + n, a + n);
}

/* A Jacobian that does not depend on α takes one dense solve. Of r, only the length is set. */
static int solve_linear(work *w, double *a) {
  const residual *M = w->model;
  int64_t stride = padded(M->width + 1);
  double *rows[M->m + 1], left = 0;
  memset(a, 0, M->n * sizeof(double));
  objective(w, a);
  if (M->upper) assemble_linear(w, M->upper, a, rows);
  if (!M->upper || !solve_definite(M->n, stride, rows, a)) {
    assemble_linear(w, M->linear, a, rows);
    left = least_squares(M->m, M->n, stride, w->J, a);
  }
  memset(w->r, 0, M->m * sizeof(double));
  return isfinite(w->r[0] = left);
}

/* With as many test vectors as modes, the minimum is a root. Newton's steps are damped until the next one is
   shorter, and Broyden's updates of H = J⁻¹ make one Jacobian last. `age` is zero if there is no H yet. */
static int find_root(work *w, double *a, int64_t age, double scale, double tol) {
  int64_t n = w->model->n, width = w->model->width, patience = jacobian_cost(w->model) + AFTER_RENEWAL;
  double s[n + 1], next[n + 1], row[n + 1], trial[width + 1], *H = w->H, rate = 0;
  if (!isfinite(objective(w, a))) return 0;
  for (int64_t iteration = 0; iteration < ITERATIONS; ++iteration) {
    if (!age && !invert(n, jacobian(w, a), w->J, H)) return 0;
    project_double(n, n, H, w->r, s);
    double step = length(n, s), size = fmax(scale, length(n, a)), t = 1, after;
    if (step <= tol * size) {
      /* A stored matrix that no step has tried yet may be far too stiff. */
      if (iteration || !age) return add(n, -1, s, a), 1;
      age = 0;
      continue;
    }
    int accepted = 0;
    for (int k = 0; k < (age ? 1 : HALVINGS) && !accepted; ++k) {
      t = ldexp(1, -k);
      add(n, -t, s, memcpy(trial, a, width * sizeof(double)));
      objective(w, trial);
      project_double(n, n, H, w->r, next);
      after = length(n, next);
      accepted = after <= (age ? 1 : 1 - t / 4) * step || (step < UNTESTED * size && isfinite(after));
    }
    if (!accepted) {
      if (!age) return 0;
      objective(w, a), age = 0;
      continue;
    }
    memcpy(a, trial, n * sizeof(double));
    double met = 1 - dot(n, s, next) / (step * step);
    rate = age && iteration ? sqrt(rate * after / step) : after / step;
    if (t < 1 || !(met > TOO_STIFF) || after * pow(rate, patience) > tol * size) {
      age = 0;
      continue;
    }
    expand_double(n, n, H, s, row);
    for (int64_t i = 0; i < n; ++i) add(n, next[i] / (met * step * step), row, H + i * n);
    ++age;
  }
  return 0;
}

/* H = (JᵀJ)⁻¹. */
static int invert_gauss_newton(work *w, const double *a) {
  int64_t n = w->model->n, stride = jacobian(w, a);
  double *square = zeros(stride * stride);
  add_transposed_product(w->model->m, w->J, stride, w->J, stride, square);
  for (int64_t i = 0; i < n; ++i) square[i * stride + i] *= 1 + 1e-14;
  int is_regular = invert(n, stride, square, w->H);
  free(square);
  return is_regular;
}

static void update_bfgs(int64_t n, double *H, const double *s, const double *y) {
  double Hy[n + 1], sy = dot(n, s, y);
  if (!(sy > 0)) return;
  project_double(n, n, H, y, Hy);
  double factor = (1 + dot(n, y, Hy) / sy) / sy;
  for (int64_t i = 0; i < n; ++i)
    for (int64_t j = 0; j < n; ++j) H[i * n + j] += factor * s[i] * s[j] - (s[i] * Hy[j] + Hy[i] * s[j]) / sy;
}

/* Gauss-Newton steps, with BFGS updates of the inverse Hessian H in between. Every step uses the true
   gradient Jᵀr, so the answer does not depend on how old H is. */
static int minimise(work *w, double *a, int64_t age, double scale, double tol) {
  int64_t n = w->model->n, width = w->model->width, slow = 0;
  double g[n + 1], y[n + 1], s[n + 1], trial[width + 1], before = INFINITY, f = objective(w, a);
  if (!isfinite(f)) return 0;
  gradient(w, a, g);
  for (int iteration = 0, stale = !age; iteration < ITERATIONS; ++iteration) {
    if (stale && !invert_gauss_newton(w, a)) return 0;
    if (stale) age = slow = stale = 0, before = INFINITY;
    project_double(n, n, w->H, g, s);
    double step = length(n, s), size = fmax(scale, length(n, a)), t = 1, next;
    if (step <= tol * size || (step <= SWIFT * tol * size && SWIFT * step <= before && before < INFINITY)) {
      if (iteration || !age) return add(n, -1, s, a), 1;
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
      add(n, -t, s, memcpy(trial, a, width * sizeof(double)));
      next = objective(w, trial);
      accepted = next <= f - 2e-4 * t * dot(n, g, s) || (step < UNTESTED * size && isfinite(next));
    }
    if (!accepted) {
      if (!age) return 0;
      objective(w, a), stale = 1;
      continue;
    }
    memcpy(a, trial, n * sizeof(double));
    double predicted = t * t * dot(n, g, s);
    gradient(w, a, trial);
    for (int64_t i = 0; i < n; ++i) y[i] = trial[i] - g[i], g[i] = trial[i], s[i] *= -t;
    update_bfgs(n, w->H, s, y);
    /* A long or damped step leaves the region where the Jacobian holds. */
    stale = t < 1 || step > 0.05 * size || (age && dot(n, s, y) < TOO_STIFF * predicted);
    f = next, before = step, ++age;
  }
  return 0;
}
