/* Products of dense matrices, which are stored by rows. */
#pragma once
#include "memory.h"

HELPER double dot(int64_t count, const double *a, const double *b) {
  vec sums = {0};
  double sum = 0;
  int64_t i = 0;
  for (; i + LANES <= count; i += LANES) sums += AT(a + i) * AT(b + i);
  for (; i < count; ++i) sum += a[i] * b[i];
  return sum + sum_of(sums);
}

HELPER double length(int64_t count, const double *a) { return sqrt(dot(count, a, a)); }

/* to += factor * from */
HELPER void add(int64_t count, double factor, const double *restrict from, double *restrict to) {
  int64_t i = 0;
  for (; i + LANES <= count; i += LANES) PUT(to + i) += factor * AT(from + i);
  for (; i < count; ++i) to[i] += factor * from[i];
}

#define AT_double AT
#if LANES == 1
#define AT_float(p) ((double)*(p))
#else
typedef float loose_floats __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
#if LANES == 8 && !defined(__clang__)
/* GCC would convert each half on its own. */
#define AT_float(p) __builtin_ia32_cvtps2pd512_mask(*(const loose_floats *)(p), V(0.0), -1, 4)
#else
#define AT_float(p) __builtin_convertvector(*(const loose_floats *)(p), vec)
#endif
#endif
#define FOUR UNROLLED for (int k = 0; k < 4; ++k)

/* Products with the rows of a basis, four rows at a time. Past the last row, the first of them repeats. */
#define PRODUCTS(type)                                                                                      \
  /* out = Σ aᵢ rowᵢ */                                                                                     \
  static void expand_##type(int64_t count, int64_t size, const type *rows, const double *a, double *out) {  \
    clear(size, out);                                                                                       \
    for (int64_t i = 0, j; size && i < count; i += 4) {                                                     \
      const type *p[4];                                                                                     \
      double c[4];                                                                                          \
      FOUR p[k] = rows + (i + k < count ? i + k : i) * size, c[k] = i + k < count ? a[i + k] : 0;           \
      for (j = 0; j + LANES <= size; j += LANES) {                                                          \
        vec sum = AT(out + j);                                                                              \
        FOUR sum += c[k] * AT_##type(p[k] + j);                                                             \
        PUT(out + j) = sum;                                                                                 \
      }                                                                                                     \
      for (; j < size; ++j) FOUR out[j] += c[k] * p[k][j];                                                  \
    }                                                                                                       \
  }                                                                                                         \
  /* outᵢ = rowᵢ · v */                                                                                     \
  static void project_##type(int64_t count, int64_t size, const type *rows, const double *v, double *out) { \
    for (int64_t i = 0, j; i < count; i += 4) {                                                             \
      const type *p[4];                                                                                     \
      vec sums[4];                                                                                          \
      FOUR p[k] = rows + (i + k < count ? i + k : i) * size, sums[k] = V(0.0);                              \
      for (j = 0; j + LANES <= size; j += LANES) FOUR sums[k] += AT_##type(p[k] + j) * AT(v + j);           \
      for (int k = 0; k < 4 && i + k < count; ++k) {                                                        \
        double sum = 0;                                                                                     \
        for (int64_t last = j; last < size; ++last) sum += p[k][last] * v[last];                            \
        out[i + k] = sum + sum_of(sums[k]);                                                                 \
      }                                                                                                     \
    }                                                                                                       \
  }
PRODUCTS(double)
PRODUCTS(float)

/* The columns of a tile, in vecs: as many as the registers hold. So many rows of B stay in the cache. */
#define TILE (LANES == 8 ? 4 : 2)
#define PANEL 96

/* Four rows of C, and `wide` vecs of each. */
INLINED void add_tile(int wide, int64_t depth, const double *A, int64_t rows, const double *B, int64_t columns,
                      double *C) {
  vec sums[4][TILE];
  FOUR UNROLLED for (int j = 0; j < wide; ++j) sums[k][j] = V(0.0);
  for (int64_t l = 0; l < depth; ++l)
    FOUR UNROLLED for (int j = 0; j < wide; ++j) sums[k][j] += A[l * rows + k] * AT(B + l * columns + j * LANES);
  FOUR UNROLLED for (int j = 0; j < wide; ++j) PUT(C + k * columns + j * LANES) += sums[k][j];
}

/* C += AᵀB, for A (depth, rows) and B (depth, columns). Both `rows` and `columns` are padded. */
static void add_transposed_product(int64_t depth, const double *A, int64_t rows, const double *B, int64_t columns,
                                   double *C) {
  for (int64_t first = 0; first < depth; first += PANEL) {
    int64_t part = depth - first < PANEL ? depth - first : PANEL;
    for (int64_t j = 0; j < columns;) {
      int is_wide = j + TILE * LANES <= columns;
      for (int64_t i = 0; i < rows; i += 4) {
        const double *a = A + first * rows + i, *b = B + first * columns + j;
        if (is_wide) add_tile(TILE, part, a, rows, b, columns, C + i * columns + j);
        else add_tile(1, part, a, rows, b, columns, C + i * columns + j);
      }
      j += is_wide ? TILE * LANES : LANES;
    }
  }
}
