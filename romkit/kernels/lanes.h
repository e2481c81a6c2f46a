/* Arithmetic for kernels. Each lane of a `vec` belongs to one entity or point. GCC and Clang get vector types;
   any other compiler, or ROMKIT_PORTABLE, gets plain C99 with one lane. */
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(ROMKIT_PORTABLE) || !defined(__GNUC__)
#define LANES 1
#elif defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif
/* A padded row has a multiple of so many numbers, and so whole vecs on any processor. */
#define PADDING 8

/* Not every program uses every HELPER. */
#ifdef __GNUC__
#define HELPER static inline __attribute__((unused))
#define INLINED HELPER __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define ALIGNED __attribute__((aligned(8 * PADDING)))
#else
#define HELPER static inline
#define INLINED static inline
#define UNROLLED
#define ALIGNED
#endif

/* A comparison IS a mask, whose lanes have all bits set or none. */
#if LANES == 1
typedef double vec, loose_vec;
typedef int64_t mask;
#define LANE(v, l) (&(v))[l]
#define IS(comparison) (-(mask)(comparison))
HELPER vec choose(mask m, vec a, vec b) { return m ? a : b; }
HELPER vec vec_fabs(vec a) { return fabs(a); }
#else
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef double loose_vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
#define LANE(v, l) (v)[l]
#define IS(comparison) ((mask)(comparison))
HELPER vec choose(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
HELPER vec vec_fabs(vec a) { return (vec)((mask)a & INT64_MAX); }
#endif

/* Adds into A. The lanes share the constants, the local entity numbers and the permutations. */
#define KERNEL(name)                                                                              \
  void name(vec *restrict A, const vec *restrict u, const vec *restrict direction,                \
            const vec *restrict past, const vec *restrict data, const double *restrict constants, \
            const int32_t *restrict entity_local_index, const int32_t *restrict quadrature_permutation)
typedef KERNEL(kernel);

/* Spreads a scalar over the lanes, and leaves a vec as it is. */
#define V(x) ((x) - (vec){0})
#define EACH_LANE for (int l = 0; l < LANES; ++l)
/* The vec at an address of doubles, to read and to write. */
#define AT(address) (*(const loose_vec *)(address))
#define PUT(address) (*(loose_vec *)(address))

/* Gives lane `l` of `target` the `value`. The vec is put together in a register, which is twice as quick. */
#define SET_LANES(target, value)                     \
  do {                                               \
    vec lanes_ = {0};                                \
    UNROLLED EACH_LANE LANE(lanes_, l) = (value);    \
    (target) = lanes_;                               \
  } while (0)

HELPER int all(mask m) {
  int64_t every = -1;
  UNROLLED EACH_LANE every &= LANE(m, l);
  return every != 0;
}

HELPER double sum_of(vec v) {
  double sum = 0;
  UNROLLED EACH_LANE sum += LANE(v, l);
  return sum;
}

HELPER int64_t padded(int64_t count) { return (count + PADDING - 1) / PADDING * PADDING; }

/* The first address in some memory that suits a vec. It is less than PADDING numbers on. */
HELPER double *aligned(double *memory) { return memory + (0 - (uintptr_t)memory) / sizeof(double) % PADDING; }

/* Memory that holds `count` numbers once it is `aligned`; or NULL. */
HELPER double *new_numbers(int64_t count) {
  return (uint64_t)count < SIZE_MAX / sizeof(double) - PADDING ? malloc((count + PADDING) * sizeof(double)) : NULL;
}
