/* The local Newton iteration of a law. Its kernels find the strain in `u`, the local unknowns z in `direction`
   and the internal variables in `past`. */
#pragma once
#include "functions.h"
#include "points.h"

/* Newton's error is about the square of its last step, which it takes. */
#define LOCAL_TOLERANCE 1e-9
#define LOCAL_ITERATIONS 200

/* Newton on a scalar with a root in [low, high]. It bisects where a step leaves the bracket or is slow. */
static mask solve_bracketed(kernel *residual, block *k, const double *constants, vec low, vec high) {
  vec *z = k->direction, *A = k->A, last = 2 * (high - low), before = last;
  vec least = 1e-6 * vec_fabs(high - low);
  z[0] = low;
  call(residual, k, A, 2, constants);
  mask rising = IS(A[0] < 0), done = IS(A[0] == 0);
  for (int i = 0; i < LOCAL_ITERATIONS; ++i) {
    mask below = ~(IS(A[0] < 0) ^ rising), exact = IS(A[0] == 0);
    low = choose(below, z[0], low);
    high = choose(below, high, z[0]);
    vec step = -A[0] / A[1], next = z[0] + step;
    mask small = IS(vec_fabs(step) <= LOCAL_TOLERANCE * (vec_fabs(z[0]) + least)) | exact;
    mask good = IS((next - low) * (next - high) <= 0) & IS(2 * vec_fabs(step) <= vec_fabs(before));
    next = choose(exact, z[0], choose(good | small, next, 0.5 * (low + high)));
    before = last;
    last = next - z[0];
    z[0] = choose(done, z[0], next);
    done |= small;
    if (all(done | IS(A[0] != A[0]))) break;
    call(residual, k, A, 2, constants);
  }
  return done;
}

/* Overwrites g with J⁻¹g in each lane, by elimination with partial pivoting. J is lost. */
static void solve_lanes(int64_t n, vec *J, vec *g) {
  for (int64_t c = 0; c < n; ++c) {
    for (int64_t r = c + 1; r < n; ++r) {
      mask swap = IS(vec_fabs(J[r * n + c]) > vec_fabs(J[c * n + c]));
      for (int64_t j = c; j <= n; ++j) {
        vec *a = j < n ? &J[c * n + j] : &g[c], *b = j < n ? &J[r * n + j] : &g[r], old = *a;
        *a = choose(swap, *b, old);
        *b = choose(swap, old, *b);
      }
    }
    for (int64_t r = 0; r < n; ++r) {
      if (r == c) continue;
      vec factor = J[r * n + c] / J[c * n + c];
      for (int64_t j = c; j < n; ++j) J[r * n + j] -= factor * J[c * n + j];
      g[r] -= factor * g[c];
    }
  }
  for (int64_t c = 0; c < n; ++c) g[c] /= J[c * n + c];
}

static vec squared(int64_t n, const vec *x) {
  vec sum = V(0.0);
  for (int64_t i = 0; i < n; ++i) sum += x[i] * x[i];
  return sum;
}

/* Whether each equation is small beside its own terms, which holds in any units. A holds g, then ∂g/∂z. */
static mask balanced(int64_t n, const vec *A, const vec *z) {
  mask every = ~(mask){0};
  for (int64_t i = 0; i < n; ++i) {
    vec gross = V(0.0);
    for (int64_t j = 0; j < n; ++j) gross += vec_fabs(A[n + i * n + j] * z[j]);
    every &= IS(vec_fabs(A[i]) <= LOCAL_TOLERANCE * gross);
  }
  return every;
}

/* The norm of a step says nothing of an unknown in a small unit, so the iteration goes on until the equations
   are balanced. Round-off may forbid that; then it ends after so many further steps. */
#define FURTHER_STEPS 40

/* Newton from the guess in k->direction. A lane whose residual grew takes back half of its step. */
static mask solve_damped(kernel *residual, block *k, const double *constants, int64_t n) {
  vec *z = k->direction, *A = k->A, *step = A + n + n * n, best = V(INFINITY), first = V(0.0), further = V(0.0);
  mask done = {0};
  memset(step, 0, n * sizeof(vec));
  for (int i = 0; i < LOCAL_ITERATIONS && !all(done); ++i) {
    call(residual, k, A, n + n * n, constants);
    vec size = squared(n, A);
    mask settled = balanced(n, A, z);
    solve_lanes(n, A + n, A);
    if (i == 0) first = squared(n, A);
    mask small = IS(squared(n, A) <= LOCAL_TOLERANCE * LOCAL_TOLERANCE * (squared(n, z) + 1e-12 * first));
    mask accept = IS(size < best) | small, exact = IS(size == 0);
    best = choose(accept, size, best);
    for (int64_t j = 0; j < n; ++j) {
      step[j] = choose(accept, -A[j], 0.5 * step[j]);
      z[j] += choose(done | exact, V(0.0), choose(accept, step[j], -step[j]));
    }
    further += choose(small, V(1.0), V(0.0));
    done |= (small & (settled | IS(further > FURTHER_STEPS))) | exact;
  }
  return done;
}

/* A law's kernels. `start` gives a guess, or a bracket if it is `bracketed`. */
typedef struct {
  kernel *start, *residual, *update;
  int64_t bracketed;
} response;

/* The size of the result that a block needs for `respond_block`. */
HELPER int64_t response_size(const widths *w) { return 2 + w->direction * (2 + w->direction) + w->out + w->past; }

/* Solves for a loaded block's z. A then holds the response, which is NaN where that failed, and the new state. */
static void respond_block(const response *law, const widths *w, block *k, const double *constants) {
  int64_t n = w->direction;
  mask solved = ~(mask){0};
  if (n) {
    call(law->start, k, k->A, law->bracketed ? 2 : n, constants);
    memcpy(k->direction, k->A, n * sizeof(vec));
    solved = law->bracketed ? solve_bracketed(law->residual, k, constants, k->A[0], k->A[1])
                            : solve_damped(law->residual, k, constants, n);
  }
  call(law->update, k, k->A, w->out + w->past, constants);
  for (int64_t i = 0; i < w->out; ++i) k->A[i] = choose(solved, k->A[i], V(NAN));
}
