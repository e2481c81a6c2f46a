/* r = ΨᵀR(g + Zα), and its derivatives by α. */
#include "box.h"
#include "dense.h"

/* Mirrors `residual` in describe.py. There are n modes, `width` coordinates and m test vectors. `modes` and
   `tests` have Z and Ψ by unknown, in padded rows. If J is the same for any α, that monomial is `linear` and not
   in `exact`, and its rows are padded too, after room for one more column. If it is symmetric,
   `upper` has each row only from the piece of `PADDING` numbers that holds its diagonal. The `gram` matrix
   of the first `orthonormal` coordinates is the identity. */
typedef struct {
  int64_t n, width, m, orthonormal;
  const box *box;
  const lifting *lifting;
  const forms *forms;
  const exact *exact;
  const monomial *linear, *upper;
  const float *test;
  const double *modes, *tests, *gram;
} residual;

/* The memory of one solve. J has padded rows, with room for one more column. */
typedef struct {
  const residual *model;
  double *constants, *theta, *u, *direction, *local, *r, *J, *H;
  /* What has been spent, in residuals. */
  int64_t spent;
} work;

static inline int64_t padded(int64_t count) { return (count + PADDING - 1) / PADDING * PADDING; }

static inline double *zeros(int64_t count) {
  return memset(vectors(padded(count) / LANES), 0, count * sizeof(double));
}

static work new_work(const residual *M) {
  int64_t size = padded(M->forms->size), square = padded(M->m) * padded(M->width + 1);
  int64_t factors = M->exact ? M->exact->factors->size : 0;
  int64_t count = square + 3 * size + M->n * M->n + M->m + M->box->constants + factors;
  work w = {M, .J = (double *)vectors(padded(count) / LANES)};
  w.u = w.J + square, w.direction = w.u + size, w.local = w.direction + size, w.H = w.local + size;
  w.r = w.H + M->n * M->n, w.constants = w.r + M->m, w.theta = w.constants + M->box->constants;
  return w;
}

static double norm_of(const residual *M, const double *a) {
  int64_t first = M->orthonormal, width = M->width;
  double image[width + 1];
  expand_double(width - first, width, M->gram + first * width, a + first, image);
  double mixed = dot(first, image, a), rest = dot(width - first, image + first, a + first);
  return sqrt(fabs(dot(first, a, a) + 2 * mixed + rest));
}

/* Moves to the coordinates `a`, and returns |r|². */
static double objective(work *w, const double *a) {
  const residual *M = w->model;
  const forms *f = M->forms;
  if (f->count) {
    expand_double(M->width, f->size, f->trial, a, w->u);
    assemble(f, f->value, w->u, NULL, w->constants, w->local);
    project_float(M->m, f->size, M->test, w->local, w->r);
  } else {
    memset(w->r, 0, M->m * sizeof(double));
  }
  if (M->exact) add_exact(M->exact, w->theta, a, w->r, 0, 0, NULL);
  ++w->spent;
  return dot(M->m, w->r, w->r);
}

/* Sets J to the exact terms' share of it. Returns how far apart its rows are. */
static int64_t exact_jacobian(const work *w, const double *a) {
  const residual *M = w->model;
  int64_t stride = padded(M->n);
  memset(w->J, 0, padded(M->m) * stride * sizeof(double));
  double unused[M->m + 1];
  if (M->exact) add_exact(M->exact, w->theta, a, memset(unused, 0, sizeof unused), M->n, stride, w->J);
  return stride;
}

/* How many residuals take as long as a Jacobian: its runs of the kernels, and then its matrix product. */
static int64_t jacobian_cost(const residual *M) {
  int64_t runs = 0;
  for (int64_t t = 0; t < M->forms->count; ++t)
    if (M->forms->batches[t]->width > runs) runs = M->forms->batches[t]->width;
  return 2 + (runs < M->n ? runs : M->n) / 2 + M->n / 12;
}

/* J at the last residual's `a`, from element matrices and one matrix product. */
static int64_t jacobian(work *w, const double *a) {
  const residual *M = w->model;
  const forms *f = M->forms;
  int64_t stride = exact_jacobian(w, a);
  double *products = zeros(f->size * stride);
  for (int64_t t = 0; t < f->count; ++t)
    add_products(f->batches[t], f->tangent[t], w->u, NULL, f->batches[t]->data, w->constants, M->n, stride,
                 M->modes, products);
  add_transposed_product(f->size, M->tests, padded(M->m), products, stride, w->J);
  free(products);
  w->spent += jacobian_cost(M);
  return stride;
}

/* g = Jᵀr there. It overwrites J. */
static void gradient(const work *w, const double *a, double *g) {
  const residual *M = w->model;
  const forms *f = M->forms;
  expand_float(M->m, f->size, M->test, w->r, w->direction);
  assemble(f, f->adjoint, w->u, w->direction, w->constants, w->local);
  project_double(M->n, f->size, f->trial, w->local, g);
  int64_t stride = M->exact ? exact_jacobian(w, a) : 0;
  for (int64_t i = 0; M->exact && i < M->m; ++i) add(M->n, w->r[i], w->J + i * stride, g);
}
