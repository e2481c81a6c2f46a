/* Vectors and sparse matrices from the kernels of an integral. */
#include "batch.h"

/* So many cases share the loading of a block's data. */
#define TOGETHER 8

/* `run` for each of several cases. An input with stride 0 is shared by all. */
int64_t run_cases(const batch *b, kernel *f, int64_t cases, const double *u, int64_t u_stride,
                  const double *direction, int64_t direction_stride, const double *past, int64_t past_stride,
                  const double *constants, int64_t constants_stride, const double *data, int64_t data_stride,
                  int64_t scatter, double *out, int64_t out_stride) {
  double *memory = new_numbers(block_room(b, b->size));
  if (!memory) return -1;
  block k = block_in(aligned(memory), b);
  for (int64_t first = 0, together = data_stride ? 1 : TOGETHER; first < cases; first += together)
    EACH_BLOCK(b) {
      load(b, &k, group, at, data + first * data_stride);
      for (int64_t i = first; i < first + together && i < cases; ++i)
        run_block(b, f, &k, u + i * u_stride, direction + i * direction_stride, past + i * past_stride,
                  constants + i * constants_stride, scatter, out + i * out_stride);
    }
  free(memory);
  return 0;
}

/* See `add_block_products`. */
int64_t run_products(const batch *b, kernel *f, const double *u, const double *past, const double *constants,
                     const double *data, int64_t count, int64_t stride, const double *from, double *to) {
  double *memory = new_numbers(block_room(b, b->width * b->width));
  if (!memory) return -1;
  block k = block_in(aligned(memory), b);
  EACH_BLOCK(b) {
    load(b, &k, group, at, data);
    add_block_products(b, f, &k, u, past, constants, count, stride, from, to);
  }
  free(memory);
  return 0;
}

/* Where `column` is among the sorted `indices` from `first` to `end`, or -1. Tries `hint` first. */
static inline int64_t locate(const int32_t *indices, int64_t first, int64_t end, int64_t hint, int32_t column) {
  if (hint >= first && hint < end && indices[hint] == column) return hint;
  for (int64_t last = end; first < last;) {
    int64_t middle = (first + last) / 2;
    if (indices[middle] < column) first = middle + 1;
    else last = middle;
  }
  return first < end && indices[first] == column ? first : -1;
}

/* Adds one element matrix, with entry (i, j) at i * row_step + j * column_step, into a CSR matrix.
   Marks its non-zero entries in `pattern`, and returns how many of them the CSR matrix lacks. */
static inline int64_t add_element(int width, const int32_t *dofs, const double *element, int64_t row_step,
                                  int64_t column_step, double weight, uint8_t *pattern, const int32_t *indptr,
                                  const int32_t *indices, double *values) {
  int64_t missing = 0, at = -1;
  for (int i = 0; i < width; ++i)
    for (int j = 0; j < width; ++j) {
      double value = element[i * row_step + j * column_step];
      if (value == 0) continue;
      pattern[i * width + j] = 1;
      at = locate(indices, indptr[dofs[i]], indptr[dofs[i] + 1], at + 1, dofs[j]);
      if (at < 0) ++missing;
      else values[at] += weight * value;
    }
  return missing;
}

/* The matrix whose action is the kernel `f`: one call for each unit direction. One pattern a group. */
int64_t add_jacobian(const batch *b, kernel *f, const double *u, const double *past, const double *constants,
                     const double *data, double factor, uint8_t *patterns, const int32_t *indptr,
                     const int32_t *indices, double *values) {
  int64_t width = b->width, missing = 0;
  double *memory = new_numbers(block_room(b, width * width));
  if (!memory) return -1;
  block k = block_in(aligned(memory), b);
  EACH_BLOCK(b) {
    load(b, &k, group, at, data);
    gather(b, &k, u, k.u);
    gather_pasts(b, &k, past);
    element_matrices(f, &k, width, constants);
    for (int l = 0; l < k.filled; ++l)
      missing += add_element(width, b->dofs + k.entity[l] * width, (double *)k.A + l, LANES, width * LANES,
                             factor * b->weights[k.entity[l]], patterns + group * width * width, indptr,
                             indices, values);
  }
  free(memory);
  return missing;
}

/* The same for element matrices that the caller has computed. They share one pattern. */
int64_t add_elements(int64_t count, int64_t width, const int32_t *dofs, const double *elements,
                     uint8_t *pattern, const int32_t *indptr, const int32_t *indices, double *values) {
  int64_t missing = 0;
  for (int64_t e = 0; e < count; ++e)
    missing += add_element(width, dofs + e * width, elements + e * width * width, width, 1, 1.0, pattern,
                           indptr, indices, values);
  return missing;
}
