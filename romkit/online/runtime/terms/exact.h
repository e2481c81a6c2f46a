/* Terms that are polynomials in the coordinates. */
#pragma once
#include "expressions.h"

/* Σ θ(factors[q]) tensor[q], where each has `degree` axes for coordinates after that of the result. The last axis
   multiplies the `last` operand, and one before it the `first`. An operand is the number of a past, or UNKNOWN.
   For two that are the same, the tensor is symmetric. */
enum { UNKNOWN = -1 };
typedef struct {
  int64_t degree, first, last, count;
  const int64_t *factors;
  const double *tensor;
} monomial;

/* A polynomial from `width` coordinates to `size` values. The expression `factors` gives θ. */
typedef struct {
  int64_t size, width, count;
  const expression *factors;
  const monomial *const *monomials;
} exact;

HELPER int holds_unknown(const monomial *part) { return part->degree && part->last == UNKNOWN; }

/* A matrix to which derivatives by the first n coordinates are added. Its rows are `stride` apart. */
typedef struct {
  int64_t n, stride;
  double *rows;
} slopes;

static int64_t monomial_room(const exact *e) { return padded(larger(e->size, e->width)); }

/* Adds the value into `out`; and if there is a J, the derivative by the last operand to that. */
static void add_monomial(const exact *e, const monomial *part, const double *theta, instant at, double *out,
                         const slopes *J, arena scratch) {
  int64_t w = e->width;
  const double *tensor = part->tensor;
  const double *first = part->first == UNKNOWN ? at.a : at.pasts + part->first * w;
  const double *last = part->last == UNKNOWN ? at.a : at.pasts + part->last * w;
  double *row = rest(scratch);
  for (int64_t q = 0; q < part->count; ++q) {
    double factor = theta[part->factors[q]];
    if (part->degree == 0) add(e->size, factor, tensor, out), tensor += e->size;
    if (part->degree == 1) {
      project_double(e->size, w, tensor, last, row);
      add(e->size, factor, row, out);
      for (int64_t i = 0; J && i < e->size; ++i) add(J->n, factor, tensor + i * w, J->rows + i * J->stride);
      tensor += e->size * w;
    }
    for (int64_t i = 0; part->degree == 2 && i < e->size; ++i, tensor += w * w) {
      expand_double(w, w, tensor, first, row);
      out[i] += factor * dot(w, row, last);
      if (J) add(J->n, factor, row, J->rows + i * J->stride);
    }
  }
}

static int64_t exact_room(const exact *e) {
  return e ? padded(e->factors->size) + larger(operands_room(e->factors), monomial_room(e)) : 0;
}

/* Adds the whole polynomial into `out`. */
static void add_exact(const exact *e, instant at, double *out, arena scratch) {
  double *theta = take(&scratch, e->factors->size);
  at_constants(e->factors, at.constants, theta, scratch);
  for (int64_t t = 0; t < e->count; ++t) add_monomial(e, e->monomials[t], theta, at, out, NULL, scratch);
}
