/* Small dense systems. The rows of a matrix are `stride` apart, which is padded. */
#pragma once
#include "products.h"

/* Exchanges row c with the one at or below it that is largest in column c, and returns that one. */
HELPER int64_t choose_pivot(int64_t n, int64_t stride, double *A, int64_t c) {
  int64_t best = c;
  double largest = fabs(A[c * stride + c]);
  for (int64_t i = c + 1; i < n; ++i)
    if (fabs(A[i * stride + c]) > largest) largest = fabs(A[i * stride + c]), best = i;
  for (int64_t j = 0; best != c && j < stride; ++j) {
    double other = A[best * stride + j];
    A[best * stride + j] = A[c * stride + j], A[c * stride + j] = other;
  }
  return best;
}

/* to += factor * from, in the vecs of a padded row from the one that holds `first`. */
HELPER void add_from(int64_t first, int64_t stride, double factor, const double *from, double *to) {
  for (int64_t j = first / LANES * LANES; j < stride; j += LANES)
    PUT(to + j) += factor * AT(from + j);
}

#define ROW(i, j) PUT(A + (i) * stride + (j))

/* Eliminates within the one vec of columns from `first`, and leaves the multipliers in place of the zeros. */
HELPER void eliminate_panel(int64_t n, int64_t stride, double *A, int64_t first) {
  vec lanes;
  SET_LANES(lanes, l);
  for (int64_t c = first; c < first + LANES && c < n; ++c) {
    choose_pivot(n, stride, A, c);
    const double factor = 1 / A[c * stride + c], lane = (double)(c - first);
    const vec row = choose(IS(lanes > lane), ROW(c, first), V(0.0));
    for (int64_t i = c + 1; i < n; ++i) {
      double multiplier = factor * A[i * stride + c];
      ROW(i, first) = choose(IS(lanes == lane), V(multiplier), ROW(i, first) - multiplier * row);
    }
  }
}

/* Makes the first n columns of n rows triangular, by Gauss's elimination of a vec of columns at a time. */
static void eliminate(int64_t n, int64_t stride, double *A) {
  for (int64_t first = 0; first < n; first += LANES) {
    eliminate_panel(n, stride, A, first);
    for (int64_t j = first + LANES; j < stride; j += LANES) {
      vec above[LANES];
      EACH_LANE above[l] = V(0.0);
      for (int l = 0; l < LANES && first + l < n; ++l) {
        vec sum = ROW(first + l, j);
        for (int k = 0; k < l; ++k) sum -= A[(first + l) * stride + first + k] * above[k];
        ROW(first + l, j) = above[l] = sum;
      }
      for (int64_t i = first + LANES; i < n; ++i) {
        vec sum = ROW(i, j);
        UNROLLED EACH_LANE sum -= A[i * stride + first + l] * above[l];
        ROW(i, j) = sum;
      }
    }
  }
}

/* The same for m rows, by Householder's reflections, which keep the length of each column. */
static void reflect(int64_t m, int64_t n, int64_t stride, double *A, double *scratch) {
  double *sums = scratch, *v = scratch + stride;
  for (int64_t c = 0; c < n; ++c) {
    for (int64_t i = c; i < m; ++i) v[i] = A[i * stride + c];
    double size = copysign(length(m - c, v + c), v[c]);
    v[c] += size;
    clear(stride, sums);
    for (int64_t i = c; i < m; ++i) add_from(c, stride, v[i], A + i * stride, sums);
    double factor = -1 / (size * v[c]);
    for (int64_t i = c; i < m; ++i) add_from(c, stride, factor * v[i], sums, A + i * stride);
  }
}

/* The x that makes |A (x, 1)| least, for m rows and n + 1 columns. Returns that length, or NaN if A is
   singular or not finite. A is overwritten. If m > n, it needs `stride` + m numbers of scratch. */
static double least_squares(int64_t m, int64_t n, int64_t stride, double *A, double *x, double *scratch) {
  if (m == n) eliminate(n, stride, A);
  else reflect(m, n, stride, A, scratch);
  double left = 0;
  for (int64_t i = n; i < m; ++i) left += A[i * stride + n] * A[i * stride + n];
  for (int64_t i = 0; i < n; ++i) x[i] = -A[i * stride + n];
  for (int64_t j = n - 1; j >= 0; --j) {
    double known = x[j] /= A[j * stride + j];
    for (int64_t i = 0; i < j; ++i) x[i] -= A[i * stride + j] * known;
  }
  return isfinite(dot(n, x, x)) ? sqrt(left) : NAN;
}

/* Where row i would start, in a matrix that stores each row only from the PADDING numbers that hold its diagonal. */
HELPER int64_t upper_row(int64_t i, int64_t stride) {
  int64_t skipped = i / PADDING * PADDING;
  return i * stride - skipped * (skipped - PADDING) / 2 - skipped * (i - skipped + 1);
}

/* `least_squares` for a symmetric A that is stored so. Returns 0, unless A is definite. That needs no exchange of
   rows, and half the work. */
HELPER int solve_definite(int64_t n, int64_t stride, double *A, double *x) {
  for (int64_t first = 0; first < n; first += LANES) {
    double inverses[LANES] = {0}, factors[LANES];
    const double *above[LANES];
    EACH_LANE above[l] = A + upper_row(first + l < n ? first + l : first, stride);
    for (int64_t i = first; i < n; ++i) {
      double *row = A + upper_row(i, stride);
      UNROLLED EACH_LANE factors[l] = inverses[l] * above[l][i];
      for (int64_t j = i / LANES * LANES; j < stride; j += LANES) {
        vec sum = AT(row + j);
        UNROLLED EACH_LANE sum -= factors[l] * AT(above[l] + j);
        PUT(row + j) = sum;
      }
      if (i < first + LANES && !((inverses[i - first] = 1 / row[i]) * A[0] > 0)) return 0;
    }
  }
  for (int64_t i = n - 1; i >= 0; --i) {
    const double *row = A + upper_row(i, stride);
    x[i] = -(row[n] + dot(n - i - 1, row + i + 1, x + i + 1)) / row[i];
  }
  return isfinite(dot(n, x, x));
}

/* For a symmetric A with whole rows, which is overwritten. */
HELPER int is_positive_definite(int64_t n, int64_t stride, double *A) {
  for (int64_t c = 0; c < n; ++c) {
    double pivot = A[c * stride + c];
    if (!(pivot > 0 && isfinite(pivot))) return 0;
    for (int64_t i = c + 1; i < n; ++i) add_from(c, stride, -A[i * stride + c] / pivot, A + c * stride, A + i * stride);
  }
  return 1;
}

/* H = A⁻¹, without padding, by Gauss-Jordan elimination in A. Returns 0 if A is singular or not finite.
   `pivots` is scratch for n numbers. */
static int invert(int64_t n, int64_t stride, double *A, double *H, double *pivots) {
  for (int64_t c = 0; c < n; ++c) {
    pivots[c] = (double)choose_pivot(n, stride, A, c);
    double *row = A + c * stride, pivot = row[c];
    if (pivot == 0 || !isfinite(pivot)) return 0;
    row[c] = 1;
    for (int64_t j = 0; j < stride; j += LANES) PUT(row + j) *= 1 / pivot;
    for (int64_t i = 0; i < n; ++i) {
      if (i == c) continue;
      double factor = A[i * stride + c];
      add_from(0, stride, -factor, row, A + i * stride);
      A[i * stride + c] = -factor * row[c];
    }
  }
  for (int64_t i = 0; i < n; ++i) {
    double *row = copy(n, A + i * stride, H + i * n);
    for (int64_t c = n - 1; c >= 0; --c) {
      double *pivot = row + (int64_t)pivots[c], other = *pivot;
      *pivot = row[c], row[c] = other;
    }
  }
  return isfinite(dot(n * n, H, H));
}
