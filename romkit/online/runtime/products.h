/* Products of dense matrices, which are stored by rows. */
#include "lanes.h"

static double dot(int64_t count, const double *a, const double *b) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (int64_t i = 0; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

static inline double length(int64_t count, const double *a) { return sqrt(dot(count, a, a)); }

/* to += factor * from */
static inline void add(int64_t count, double factor, const double *restrict from, double *restrict to) {
  for (int64_t i = 0; i < count; ++i) to[i] += factor * from[i];
}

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
        double sum = 0;                                                                                     \
        for (int64_t rest = j; rest < size; ++rest) sum += p[k][rest] * v[rest];                            \
        EACH_LANE sum += sums[k][l];                                                                        \
        out[i + k] = sum;                                                                                   \
      }                                                                                                     \
    }                                                                                                       \
  }
PRODUCTS(double)
PRODUCTS(float)

/* The columns of a tile, in vecs: as many as the registers hold. So many rows of B stay in the cache. */
#define TILE (LANES == 8 ? 4 : 2)
#define PANEL 96

/* Four rows of C, and `wide` vecs of each. */
static inline __attribute__((always_inline)) void add_tile(int wide, int64_t depth, const double *A, int64_t rows,
                                                           const double *B, int64_t columns, double *C) {
  vec sums[4][TILE] = {0};
  for (int64_t l = 0; l < depth; ++l)
    FOUR for (int j = 0; j < wide; ++j) sums[k][j] += A[l * rows + k] * AT(double, B + l * columns + j * LANES);
  FOUR for (int j = 0; j < wide; ++j) *(loose_double *)(C + k * columns + j * LANES) += sums[k][j];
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
