/* The part of a residual that is quadratic in u. Its tensor may be far larger than the cache, so one pass over half
   of it gives both the value and the derivative. */
#pragma once
#include "exact.h"

/* The tensor of such a monomial is (count, size / PADDING, pairs, PADDING), with the pairs j ≤ k of coordinates in
   order. Those with j = k are halved. `contracted` gets Σ θ T a, as (size / PADDING, width, PADDING). */
static void contract(const exact *e, const monomial *part, const double *theta, const double *a, double *contracted) {
  int64_t width = e->width, size = padded(e->size);
  const double *tensor = part->tensor;
  clear(size * width, contracted);
  for (int64_t q = 0; q < part->count; ++q)
    for (double *out = contracted; out < contracted + size * width; out += width * PADDING)
      for (int64_t j = 0; j < width; tensor += (width - j++) * PADDING) {
        double factor = theta[part->factors[q]], own = factor * a[j];
        for (int c = 0; c < PADDING; c += LANES) {
          vec sum = {0};
          for (int64_t k = j; k < width; ++k) {
            vec entries = AT(tensor + (k - j) * PADDING + c);
            sum += a[k] * entries, PUT(out + k * PADDING + c) += own * entries;
          }
          PUT(out + j * PADDING + c) += factor * sum;
        }
      }
}

/* Adds the value to a padded `out`. */
static void add_quadratic(const exact *e, const double *contracted, const double *a, double *out) {
  for (int64_t i = 0; i < e->size; i += LANES) {
    const double *column = contracted + i / PADDING * PADDING * e->width + i % PADDING;
    vec sum = {0};
    for (int64_t j = 0; j < e->width; ++j) sum += a[j] * AT(column + j * PADDING);
    PUT(out + i) += sum;
  }
}

static void add_quadratic_slopes(const exact *e, const double *contracted, const slopes *J) {
  for (int64_t i = 0; i < e->size; ++i) {
    const double *column = contracted + i / PADDING * PADDING * e->width + i % PADDING;
    for (int64_t j = 0; j < J->n; ++j) J->rows[i * J->stride + j] += 2 * column[j * PADDING];
  }
}
