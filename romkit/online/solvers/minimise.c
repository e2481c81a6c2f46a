/* The online solve of a steady model: minimises |r|², where r = Ψᵀ R(g + Zα) on the sampled entities.
   Gauss-Newton steps, with BFGS updates in between so that one Jacobian lasts. Every step uses the
   true gradient Jᵀr, so the answer does not depend on how old that Jacobian is. */
#include "batch.h"

/* Mirrors `_Model` in compiled.py. */
typedef struct {
  int64_t terms, n, width, m, size;
  const batch **batches;
  kernel **value, **tangent, **adjoint;
  const double *trial;
  const float *test;
} model;

typedef struct {
  const model *model;
  const double *constants;
  double *u, *direction, *local, *r;
} work;

#define ITERATIONS 200
#define HALVINGS 12
/* Below this relative step, round-off hides the change in |r|², and steps are taken untested. */
#define UNTESTED 1e-6
/* An old Hessian is made anew if a step meets less than this share of the curvature that it predicts. */
#define TOO_STIFF 1e-2

static double dot(int64_t count, const double *a, const double *b) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (int64_t i = 0; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

typedef double loose_double __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef float loose_float __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
#define AT(type, p) FROM_##type(*(const loose_##type *)(p))
#define FROM_double(x) (x)
#if LANES == 8
/* GCC would convert each half on its own. */
#include <immintrin.h>
#define FROM_float(x) _mm512_cvtps_pd(x)
#else
#define FROM_float(x) __builtin_convertvector(x, vec)
#endif
#define FOUR _Pragma("GCC unroll 4") for (int k = 0; k < 4; ++k)

/* Products with the rows of a basis, four rows at a time. Past the last row, the first of them repeats. */
#define PRODUCTS(type)                                                                                      \
  /* out = Σ aᵢ rowᵢ */                                                                                     \
  static void expand_##type(int64_t count, int64_t size, const type *rows, const double *a, double *out) {  \
    memset(out, 0, size * sizeof(double));                                                                  \
    for (int64_t i = 0, j; i < count; i += 4) {                                                             \
      const type *p[4];                                                                                     \
      double c[4];                                                                                          \
      FOUR p[k] = rows + (i + k < count ? i + k : i) * size, c[k] = i + k < count ? a[i + k] : 0;           \
      for (j = 0; j + LANES <= size; j += LANES) {                                                          \
        vec sum = AT(double, out + j);                                                                      \
        FOUR sum += c[k] * AT(type, p[k] + j);                                                              \
        *(loose_double *)(out + j) = sum;                                                                   \
      }                                                                                                     \
      for (; j < size; ++j) FOUR out[j] += c[k] * p[k][j];                                                  \
    }                                                                                                       \
  }                                                                                                         \
  /* outᵢ = rowᵢ · v */                                                                                     \
  static void project_##type(int64_t count, int64_t size, const type *rows, const double *v, double *out) { \
    for (int64_t i = 0, j; i < count; i += 4) {                                                             \
      const type *p[4];                                                                                     \
      vec sums[4] = {0};                                                                                    \
      FOUR p[k] = rows + (i + k < count ? i + k : i) * size;                                                \
      for (j = 0; j + LANES <= size; j += LANES) FOUR sums[k] += AT(type, p[k] + j) * AT(double, v + j);    \
      for (int k = 0; k < 4 && i + k < count; ++k) {                                                        \
        out[i + k] = 0;                                                                                     \
        for (int64_t rest = j; rest < size; ++rest) out[i + k] += p[k][rest] * v[rest];                     \
        EACH_LANE out[i + k] += sums[k][l];                                                                 \
      }                                                                                                     \
    }                                                                                                       \
  }
PRODUCTS(double)
PRODUCTS(float)

static void assemble(const work *w, kernel **kernels, const double *direction) {
  const model *M = w->model;
  memset(w->local, 0, M->size * sizeof(double));
  for (int64_t t = 0; t < M->terms; ++t)
    run(M->batches[t], kernels[t], w->u, direction, NULL, M->batches[t]->data, w->constants, 1, w->local);
}

/* Moves to the coordinates `a`, and returns |r|². */
static double objective(const work *w, const double *a) {
  const model *M = w->model;
  expand_double(M->width, M->size, M->trial, a, w->u);
  assemble(w, M->value, NULL);
  project_float(M->m, M->size, M->test, w->local, w->r);
  return dot(M->m, w->r, w->r);
}

static void gradient(const work *w, double *g) {
  const model *M = w->model;
  expand_float(M->m, M->size, M->test, w->r, w->direction);
  assemble(w, M->adjoint, w->direction);
  project_double(M->n, M->size, M->trial, w->local, g);
}

/* H = (JᵀJ)⁻¹, by Gauss-Jordan elimination. Returns 0 if J is singular or not finite. */
static int renew(const work *w, double *H) {
  const model *M = w->model;
  int64_t n = M->n, m = M->m;
  double *J = malloc((n * m + 1) * sizeof(double));
  for (int64_t i = 0; i < n; ++i) {
    assemble(w, M->tangent, M->trial + i * M->size);
    project_float(m, M->size, M->test, w->local, J + i * m);
  }
  for (int64_t i = 0; i < n; ++i)
    for (int64_t j = 0; j < n; ++j) H[i * n + j] = dot(m, J + i * m, J + j * m) * (i == j ? 1 + 1e-14 : 1);
  free(J);
  for (int64_t c = 0; c < n; ++c) {
    double pivot = H[c * n + c];
    if (!(pivot > 0) || !isfinite(pivot)) return 0;
    H[c * n + c] = 1;
    for (int64_t j = 0; j < n; ++j) H[c * n + j] /= pivot;
    for (int64_t i = 0; i < n; ++i) {
      if (i == c) continue;
      double factor = H[i * n + c];
      H[i * n + c] = 0;
      for (int64_t j = 0; j < n; ++j) H[i * n + j] -= factor * H[c * n + j];
    }
  }
  return 1;
}

static void update(int64_t n, double *H, const double *s, const double *y) {
  double Hy[n + 1], sy = dot(n, s, y);
  if (!(sy > 0)) return;
  project_double(n, n, H, y, Hy);
  double factor = (1 + dot(n, y, Hy) / sy) / sy;
  for (int64_t i = 0; i < n; ++i)
    for (int64_t j = 0; j < n; ++j) H[i * n + j] += factor * s[i] * s[j] - (s[i] * Hy[j] + Hy[i] * s[j]) / sy;
}

/* Returns the number of residuals, negated if it did not converge. H[0] = 0 asks for a new Jacobian. */
static int64_t minimise(const work *w, double *a, double *H, double scale, double tol) {
  int64_t n = w->model->n, width = w->model->width, count = 1, age = 1, slow = 0;
  double g[n + 1], y[n + 1], s[n + 1], trial[width + 1], before = INFINITY, f = objective(w, a);
  if (!isfinite(f)) return -count;
  gradient(w, g);
  for (int stale = n && H[0] == 0; count < ITERATIONS;) {
    if (stale && !renew(w, H)) break;
    if (stale) age = slow = stale = 0, before = INFINITY;
    project_double(n, n, H, g, s);
    double step = sqrt(dot(n, s, s)), size = fmax(scale, sqrt(dot(n, a, a))), t = 1, next;
    /* A stored Hessian that no step has tried yet may be far too stiff. */
    if (step <= tol * size && count == 1 && age && n) {
      stale = 1;
      continue;
    }
    if (step <= tol * size) {
      for (int64_t i = 0; i < n; ++i) a[i] -= s[i];
      return count;
    }
    if (age && (slow += step > 0.5 * before) > 2 + n / 4) {
      stale = 1;
      continue;
    }
    int accepted = 0;
    memcpy(trial, a, width * sizeof(double));
    for (int k = 0; k < (age ? 1 : HALVINGS) && !accepted; ++k) {
      t = ldexp(1, -k);
      for (int64_t i = 0; i < n; ++i) trial[i] = a[i] - t * s[i];
      next = objective(w, trial), ++count;
      accepted = next <= f - 2e-4 * t * dot(n, g, s) || (step < UNTESTED * size && isfinite(next));
    }
    if (!accepted) {
      if (!age) break;
      objective(w, a), stale = 1;
      continue;
    }
    memcpy(a, trial, n * sizeof(double));
    double predicted = t * t * dot(n, g, s);
    gradient(w, trial);
    for (int64_t i = 0; i < n; ++i) y[i] = trial[i] - g[i], g[i] = trial[i], s[i] *= -t;
    update(n, H, s, y);
    /* A long or damped step leaves the region where the Jacobian holds. */
    stale = t < 1 || step > 0.05 * size || (age && dot(n, s, y) < TOO_STIFF * predicted);
    f = next, before = step, ++age;
  }
  return -count;
}

/* Solves each of several cases in place. Each norm is that of the last r. */
int64_t solve(const model *M, int64_t cases, const double *constants, int64_t constants_stride,
              const double *scales, double tol, double *coordinates, double *inverses, int64_t *counts,
              double *norms) {
  double *memory = malloc((3 * M->size + M->m + 1) * sizeof(double));
  for (int64_t i = 0; i < cases; ++i) {
    work w = {M, constants + i * constants_stride, memory, memory + M->size, memory + 2 * M->size,
              memory + 3 * M->size};
    counts[i] = minimise(&w, coordinates + i * M->width, inverses + i * M->n * M->n, scales[i], tol);
    norms[i] = sqrt(dot(M->m, w.r, w.r));
  }
  free(memory);
  return 0;
}
