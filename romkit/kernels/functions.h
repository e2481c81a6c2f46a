/* The functions that kernels call, lane by lane. */
#pragma once
#include "lanes.h"

#define UNARY(f) HELPER vec vec_##f(vec a) { SET_LANES(a, f(LANE(a, l))); return a; }
#define BINARY(f) HELPER vec vec_##f(vec a, vec b) { SET_LANES(a, f(LANE(a, l), LANE(b, l))); return a; }
UNARY(erf) UNARY(tan) UNARY(acos) UNARY(asin) UNARY(atan) BINARY(atan2)
UNARY(cosh) UNARY(sinh) UNARY(tanh) UNARY(acosh) UNARY(asinh) UNARY(atanh)
#ifdef BESSEL
/* These are POSIX, and not C. */
BINARY(jn) BINARY(yn)
#endif

/* Without -fno-math-errno, a compiler would not use these instructions. */
#if LANES == 8 && !defined(__clang__)
HELPER vec vec_sqrt(vec a) { return __builtin_ia32_sqrtpd512_mask(a, a, -1, 4); }
#elif LANES == 4 && !defined(__clang__)
HELPER vec vec_sqrt(vec a) { return __builtin_ia32_sqrtpd256(a); }
#else
UNARY(sqrt)
#endif

/* glibc has vector versions of a few, which -lm links. A compiler that brings its own glibc may lack them. */
#if !defined(ROMKIT_SCALAR_MATH) && LANES > 1 && defined(__AVX2__) && defined(__x86_64__) && \
    defined(__GLIBC__) && __GLIBC_MINOR__ >= 22 && !defined(__clang__)
#if LANES == 8
#define VECTOR(name) _ZGVeN8##name
#else
#define VECTOR(name) _ZGVdN4##name
#endif
vec VECTOR(v_exp)(vec) __attribute__((const)), VECTOR(v_log)(vec) __attribute__((const));
vec VECTOR(v_sin)(vec) __attribute__((const)), VECTOR(v_cos)(vec) __attribute__((const));
vec VECTOR(vv_pow)(vec, vec) __attribute__((const));
#define vec_exp VECTOR(v_exp)
#define vec_log VECTOR(v_log)
#define vec_sin VECTOR(v_sin)
#define vec_cos VECTOR(v_cos)
#define vec_pow VECTOR(vv_pow)
#else
UNARY(exp) UNARY(log) UNARY(sin) UNARY(cos) BINARY(pow)
#endif

/* Unlike C's, these pass a NaN on, so that a broken state cannot look like a solution. */
HELPER vec vec_fmax(vec a, vec b) { return choose(IS(a > b) | IS(a != a), a, b); }
HELPER vec vec_fmin(vec a, vec b) { return choose(IS(a < b) | IS(a != a), a, b); }

/* a to the power halves / 2, for a small literal `halves`. */
INLINED vec vec_power(vec a, int halves) {
  vec r = halves % 2 ? vec_sqrt(a) : V(1.0);
  for (int i = 0; i < abs(halves) / 2; ++i) r *= a;
  return halves < 0 ? 1.0 / r : r;
}
