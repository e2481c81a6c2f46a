/* Vector arithmetic for kernels. Each lane of a `vec` belongs to one entity or point. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef double loose_double __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
/* A padded row has a multiple of so many numbers, and so whole vecs on any processor. */
#define PADDING 8
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

/* Adds into A. The lanes share the constants, the local entity numbers and the permutations. */
#define KERNEL(name)                                                                              \
  void name(vec *restrict A, const vec *restrict u, const vec *restrict direction,                \
            const vec *restrict past, const vec *restrict data, const double *restrict constants, \
            const int32_t *restrict entity_local_index, const int32_t *restrict quadrature_permutation)
typedef KERNEL(kernel);

/* Spreads a scalar over the lanes, and leaves a vec as it is. */
#define V(x) ((x) - (vec){0})
#define EACH_LANE for (int l = 0; l < LANES; ++l)

/* The vec whose lane `l` is `value`. */
#define FROM_LANES(l, value) ({ vec r_; _Pragma("GCC unroll 8") for (int l = 0; l < LANES; ++l) r_[l] = (value); r_; })

static inline int all(mask m) {
  int64_t every = -1;
  _Pragma("GCC unroll 8") EACH_LANE every &= m[l];
  return every != 0;
}

static inline vec choose(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }

#if defined(VECTOR_MATH) && defined(__GLIBC__) && defined(__x86_64__) && !defined(__clang__)
/* glibc's libmvec has vector versions of these, but math.h declares them only under -ffast-math. */
__attribute__((simd("notinbranch"))) double exp(double), log(double), sin(double), cos(double);
__attribute__((simd("notinbranch"))) double pow(double, double);
#endif

#define UNARY(f) \
  static inline vec vec_##f(vec a) { vec r; _Pragma("omp simd") EACH_LANE r[l] = f(a[l]); return r; }
#define BINARY(f) \
  static inline vec vec_##f(vec a, vec b) { vec r; _Pragma("omp simd") EACH_LANE r[l] = f(a[l], b[l]); return r; }
UNARY(sqrt) UNARY(exp) UNARY(log) UNARY(erf) UNARY(cos) UNARY(sin) UNARY(tan) UNARY(acos) UNARY(asin)
UNARY(atan) UNARY(cosh) UNARY(sinh) UNARY(tanh) UNARY(acosh) UNARY(asinh) UNARY(atanh)
BINARY(pow) BINARY(atan2) BINARY(jn) BINARY(yn)

static inline vec vec_fabs(vec a) { return (vec)((mask)a & INT64_MAX); }
/* Unlike C's, these pass a NaN on, so that a broken state cannot look like a solution. */
static inline vec vec_fmax(vec a, vec b) { return choose((a > b) | (a != a), a, b); }
static inline vec vec_fmin(vec a, vec b) { return choose((a < b) | (a != a), a, b); }

/* a to the power halves / 2, for a small literal `halves`. */
static inline __attribute__((always_inline)) vec vec_power(vec a, int halves) {
  vec r = halves % 2 ? vec_sqrt(a) : V(1.0);
  for (int i = 0; i < abs(halves) / 2; ++i) r *= a;
  return halves < 0 ? 1.0 / r : r;
}
