/* Runs pointwise kernels, and the local Newton iteration of a law with internal variables. */
#include "points.h"

/* Evaluates `f` at `count` points, for each of several cases. */
int64_t evaluate(kernel *f, const widths *w, int64_t count, int64_t cases, const double *u, int64_t u_stride,
                 const double *direction, int64_t direction_stride, const double *past, int64_t past_stride,
                 const double *constants, int64_t constants_stride, const double *data, int64_t data_stride,
                 double *out) {
  block k = point_block(w, w->out);
  for (int64_t i = 0; i < cases; ++i)
    run_points(f, w, &k, count, u + i * u_stride, direction + i * direction_stride, past + i * past_stride,
               constants + i * constants_stride, data + i * data_stride, out + i * count * w->out);
  free(k.u);
  return 0;
}

/* Newton's error is about the square of its last step, which it takes. */
#define STEP_TOLERANCE 1e-9
#define ITERATIONS 200

/* Newton on a scalar with a root in [low, high]. It bisects where a step leaves the bracket or is slow. */
static mask solve_bracketed(kernel *residual, block *k, const double *constants, vec low, vec high) {
  vec *z = k->direction, *A = k->A, last = 2 * (high - low), before = last;
  vec floor = 1e-6 * vec_fabs(high - low);
  z[0] = low;
  call(residual, k, A, 2, constants);
  mask rising = A[0] < 0, done = A[0] == 0;
  for (int i = 0; i < ITERATIONS; ++i) {
    mask below = ~((A[0] < 0) ^ rising);
    low = choose(below, z[0], low);
    high = choose(below, high, z[0]);
    vec step = -A[0] / A[1], next = z[0] + step;
    mask small = (vec_fabs(step) <= STEP_TOLERANCE * (vec_fabs(z[0]) + floor)) | (A[0] == 0);
    mask good = ((next - low) * (next - high) <= 0) & (2 * vec_fabs(step) <= vec_fabs(before));
    next = choose(A[0] == 0, z[0], choose(good | small, next, 0.5 * (low + high)));
    before = last;
    last = next - z[0];
    z[0] = choose(done, z[0], next);
    done |= small;
    if (all(done | (A[0] != A[0]))) break;
    call(residual, k, A, 2, constants);
  }
  return done;
}

/* Overwrites g with J⁻¹g in each lane, by elimination with partial pivoting. */
static void eliminate(int n, vec *J, vec *g) {
  for (int c = 0; c < n; ++c) {
    for (int r = c + 1; r < n; ++r) {
      mask swap = vec_fabs(J[r * n + c]) > vec_fabs(J[c * n + c]);
      for (int j = c; j <= n; ++j) {
        vec *a = j < n ? &J[c * n + j] : &g[c], *b = j < n ? &J[r * n + j] : &g[r], old = *a;
        *a = choose(swap, *b, old);
        *b = choose(swap, old, *b);
      }
    }
    for (int r = 0; r < n; ++r) {
      if (r == c) continue;
      vec factor = J[r * n + c] / J[c * n + c];
      for (int j = c; j < n; ++j) J[r * n + j] -= factor * J[c * n + j];
      g[r] -= factor * g[c];
    }
  }
  for (int c = 0; c < n; ++c) g[c] /= J[c * n + c];
}

static vec squared(int n, const vec *x) {
  vec sum = V(0.0);
  for (int i = 0; i < n; ++i) sum += x[i] * x[i];
  return sum;
}

/* Whether each equation is small beside its own terms, which holds in any units. A holds g, then ∂g/∂z. */
static mask balanced(int n, const vec *A, const vec *z) {
  mask every = ~(mask){0};
  for (int i = 0; i < n; ++i) {
    vec gross = V(0.0);
    for (int j = 0; j < n; ++j) gross += vec_fabs(A[n + i * n + j] * z[j]);
    every &= vec_fabs(A[i]) <= STEP_TOLERANCE * gross;
  }
  return every;
}

/* The norm of a step says nothing of an unknown in a small unit, so the iteration goes on until the equations
   are balanced. Round-off may forbid that; then it ends after so many further steps. */
#define FURTHER_STEPS 40

/* Newton from the guess in k->direction. A lane whose residual grew takes back half of its step. */
static mask solve_damped(kernel *residual, block *k, const double *constants, int n) {
  vec *z = k->direction, *A = k->A, step[n], best = V(INFINITY), first = V(0.0);
  mask done = {0}, further = {0};
  memset(step, 0, sizeof step);
  for (int i = 0; i < ITERATIONS && !all(done); ++i) {
    call(residual, k, A, n + n * n, constants);
    vec size = squared(n, A);
    mask settled = balanced(n, A, z);
    eliminate(n, A + n, A);
    if (i == 0) first = squared(n, A);
    mask small = squared(n, A) <= STEP_TOLERANCE * STEP_TOLERANCE * (squared(n, z) + 1e-12 * first);
    mask accept = (size < best) | small, exact = size == 0;
    best = choose(accept, size, best);
    for (int j = 0; j < n; ++j) {
      step[j] = choose(accept, -A[j], 0.5 * step[j]);
      z[j] += choose(done | exact, V(0.0), choose(accept, step[j], -step[j]));
    }
    further -= small;
    done |= (small & (settled | (further > FURTHER_STEPS))) | exact;
  }
  return done;
}

/* Solves for the local unknowns at each point, then evaluates the response and the new state.
   A point whose iteration fails gets NaN. */
int64_t respond(kernel *start, kernel *residual, kernel *update, const widths *w, int64_t bracketed,
                int64_t count, const double *strain, const double *state, const double *data,
                const double *constants, double *unknowns, double *response, double *new_state) {
  int n = w->direction;
  block k = point_block(w, 2 + n + n * n + w->out + w->past);
  for (int64_t at = 0; at < count; at += LANES) {
    load_rows(strain, w->u, at, count, k.u);
    load_rows(state, w->past, at, count, k.past);
    load_rows(data, w->data, at, count, k.data);
    mask solved = ~(mask){0};
    if (n) {
      call(start, &k, k.A, bracketed ? 2 : n, constants);
      memcpy(k.direction, k.A, n * sizeof(vec));
      solved = bracketed ? solve_bracketed(residual, &k, constants, k.A[0], k.A[1])
                         : solve_damped(residual, &k, constants, n);
      store_rows(k.direction, n, at, count, unknowns);
    }
    call(update, &k, k.A, w->out + w->past, constants);
    for (int i = 0; i < w->out; ++i) k.A[i] = choose(solved, k.A[i], V(NAN));
    store_rows(k.A, w->out, at, count, response);
    store_rows(k.A + w->out, w->past, at, count, new_state);
  }
  free(k.u);
  return 0;
}
