/* The terms of a reduced model. Each struct mirrors the function of its name in describe.py. */
#include "points.h"
#include "products.h"

/* Sampled integrals, and the matrix (width, size) from coordinates to their local vector. */
typedef struct {
  int64_t count, width, size;
  const batch **batches;
  kernel **value, **tangent, **adjoint;
  const double *trial;
} forms;

/* Sums kernels, one of each integral, into a local vector. */
static void assemble(const forms *f, kernel **kernels, const double *u, const double *direction,
                     const double *constants, double *out) {
  memset(out, 0, f->size * sizeof(double));
  for (int64_t t = 0; t < f->count; ++t)
    run(f->batches[t], kernels[t], u, direction, NULL, f->batches[t]->data, constants, 1, out);
}

/* An expression at points, whose operands are `operator` times the coordinates. */
typedef struct {
  kernel *value;
  int64_t count, operands, width, data_width, size;
  const double *operator, *data;
} points;

/* Its values (count, size) at given operands. */
static void at_operands(const points *p, const double *operands, const double *constants, double *out) {
  widths w = {p->operands, 0, 0, p->data_width, p->size};
  vec memory[p->operands + p->data_width + p->size + 1];
  block k = {.u = memory, .data = memory + p->operands, .A = memory + p->operands + p->data_width,
             .orientation = NO_ORIENTATION};
  run_points(p->value, &w, &k, p->count, operands, NULL, NULL, constants, p->data, out);
}

/* Σ θ(factors[q]) tensor[q], where each has `degree` axes for the coordinates after that of the result. */
typedef struct {
  int64_t degree, count;
  const int64_t *factors;
  const double *tensor;
} monomial;

/* A polynomial from `width` coordinates to `size` values. The expression `factors` gives θ. */
typedef struct {
  int64_t size, width, count;
  const points *factors;
  const monomial **monomials;
} exact;

/* Adds its value at the coordinates `a` into `out`. If there is a J, whose rows are `stride` apart, it adds
   the derivative by the first n coordinates to that. */
static void add_exact(const exact *e, const double *theta, const double *a, double *out, int64_t n,
                      int64_t stride, double *J) {
  int64_t w = e->width;
  double row[w + 1], values[e->size + 1];
  for (int64_t t = 0; t < e->count; ++t) {
    const monomial *part = e->monomials[t];
    const double *tensor = part->tensor;
    for (int64_t q = 0; q < part->count; ++q) {
      double factor = theta[part->factors[q]];
      if (part->degree == 0) add(e->size, factor, tensor, out), tensor += e->size;
      if (part->degree == 1) {
        project_double(e->size, w, tensor, a, values);
        add(e->size, factor, values, out);
        for (int64_t i = 0; J && i < e->size; ++i) add(n, factor, tensor + i * w, J + i * stride);
        tensor += e->size * w;
      }
      for (int64_t i = 0; part->degree == 2 && i < e->size; ++i, tensor += w * w) {
        /* The tensor is symmetric. */
        expand_double(w, w, tensor, a, row);
        out[i] += factor * dot(w, row, a);
        if (J) add(n, 2 * factor, row, J + i * stride);
      }
    }
  }
}
