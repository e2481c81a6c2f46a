/* r = ΨᵀR(g + Zα), and its derivatives by α. */
#pragma once
#include "../terms/box.h"
#include "../terms/quadratic.h"
#include "../terms/terms.h"

/* There are n modes, `width` coordinates and m test vectors. Ψ is `test`, or else `rounded_test`. The `gram` matrix
   of the first `orthonormal` coordinates is the identity. If the model `is_linear`, only its exact term depends on
   α. That term leaves out its `quadratic` part. `modes` and `tests` have Z and Ψ by unknown, in padded rows; if
   they are NULL, a `work` makes them. */
typedef struct {
  int64_t n, width, m, orthonormal, is_linear;
  const box *box;
  const lifting *lifting;
  const space *space;
  const terms *terms;
  const exact *exact;
  const monomial *quadratic;
  const double *test;
  const float *rounded_test;
  const double *gram, *modes, *tests;
} residual;

/* The memory of a solve. `known` is the part of the exact term that does not depend on u. J has padded rows, with
   room for one more column, and H is its inverse as an iteration keeps that. */
typedef struct {
  const residual *model;
  /* What a step inherits: the coordinates of the pasts, their local vectors, and the laws' memory. */
  const double *pasts, *past, *memory;
  const double *modes, *tests;
  double *constants, *theta, *known, *contracted, *u, *past_room, *direction, *local, *after, *r, *J, *H;
  arena scratch;
  /* What has been spent, in residuals; and whether an iteration has ended at a residual that is not a number. */
  int64_t spent, met_nan;
} work;

static const double *by_unknown(int64_t count, int64_t size, const double *rows, const float *rounded, arena *from) {
  double *out = take(from, size * padded(count));
  for (int64_t j = 0; out && j < size; ++j)
    for (int64_t i = 0; i < padded(count); ++i)
      out[j * padded(count) + i] = i >= count ? 0 : rows ? rows[i * size + j] : rounded[i * size + j];
  return out;
}

/* The caller gives it `scratch`, of `residual_room` at least. */
static work take_work(const residual *M, arena *from) {
  int64_t size = M->space->size;
  work w = {.model = M, .modes = M->modes, .tests = M->tests};
  w.constants = take(from, M->box->constants), w.theta = take(from, M->exact ? M->exact->factors->size : 0);
  w.known = take(from, M->m), w.r = take(from, M->m), w.J = take(from, padded(M->m) * padded(M->width + 1));
  w.contracted = take(from, M->quadratic ? padded(M->m) * M->width : 0);
  w.u = take(from, size), w.direction = take(from, size), w.local = take(from, size);
  w.past_room = take(from, M->space->pasts * size), w.after = take(from, M->space->memory);
  if (!w.modes && !M->is_linear) {
    w.tests = w.modes = by_unknown(M->n, size, M->space->basis, NULL, from);
    if (M->test != M->space->basis) w.tests = by_unknown(M->m, size, M->test, M->rounded_test, from);
  }
  return w;
}

static int64_t residual_room(const residual *M) {
  int64_t products = M->is_linear ? 0 : M->space->size * padded(M->n);
  int64_t sampled = products + terms_room(M->terms), polynomial = padded(M->m) + exact_room(M->exact);
  return larger(larger(sampled, polynomial), lifting_room(M->lifting));
}

/* The norm of the solution with the coordinates `a`, of which the first `skipped` count as zero. */
static double norm_of(const residual *M, const double *a, int64_t skipped) {
  int64_t first = larger(M->orthonormal, skipped), width = M->width;
  double sum = dot(first - skipped, a + skipped, a + skipped);
  for (int64_t i = first; i < width; ++i) {
    const double *row = M->gram + i * width;
    double mixed = dot(first - skipped, row + skipped, a + skipped);
    sum += a[i] * (2 * mixed + dot(width - first, row + first, a + first));
  }
  return sqrt(fabs(sum));
}

/* Begins a step, once its constants and what it inherits are set. `a` gets the lifting's coefficients. */
static void begin_step(work *w, double *a) {
  const residual *M = w->model;
  const exact *e = M->exact;
  instant at = {w->constants, a, w->pasts};
  clear(M->width - M->n, a + M->n), clear(M->m, w->known);
  lift(M->lifting, M->box, w->constants, a + M->n, w->scratch);
  w->past = expand_pasts(M->space, w->pasts, w->u, w->past_room);
  if (e) at_constants(e->factors, w->constants, w->theta, w->scratch);
  for (int64_t t = 0; e && t < e->count; ++t)
    if (!holds_unknown(e->monomials[t])) add_monomial(e, e->monomials[t], w->theta, at, w->known, NULL, w->scratch);
}

static void add_unknown_terms(const work *w, const double *a, double *out, const slopes *J, arena scratch) {
  const exact *e = w->model->exact;
  instant at = {w->constants, a, w->pasts};
  for (int64_t t = 0; e && t < e->count; ++t)
    if (holds_unknown(e->monomials[t])) add_monomial(e, e->monomials[t], w->theta, at, out, J, scratch);
}

/* Moves to the coordinates `a`, and returns |r|². The laws' memory there is in `after`. */
static double objective(work *w, const double *a) {
  const residual *M = w->model;
  const terms *t = M->terms;
  int64_t size = M->space->size;
  expand_double(M->is_linear ? 0 : M->width, size, M->space->basis, a, w->u);
  clear(size, w->local), clear(padded(M->m), w->r);
  for (int64_t i = 0; i < t->form_count; ++i)
    run_form(t->forms[i], VALUE, w->u, NULL, w->past, w->constants, 1, w->local, w->scratch);
  for (int64_t i = 0; i < t->law_count; ++i)
    respond(t->laws[i], w->constants, w->u, w->memory, w->after, w->local + t->laws[i]->offset, w->scratch);
  if (size && M->test) project_double(M->m, size, M->test, w->local, w->r);
  else if (size) project_float(M->m, size, M->rounded_test, w->local, w->r);
  add(M->m, 1, w->known, w->r);
  add_unknown_terms(w, a, w->r, NULL, w->scratch);
  if (M->quadratic) contract(M->exact, M->quadratic, w->theta, a, w->contracted);
  if (M->quadratic) add_quadratic(M->exact, w->contracted, a, w->r);
  ++w->spent;
  return dot(M->m, w->r, w->r);
}

/* Sets J to the exact terms' share of it, at the last residual's `a`. Returns how far apart its rows are. */
static int64_t exact_jacobian(const work *w, const double *a) {
  const residual *M = w->model;
  arena scratch = w->scratch;
  slopes J = {M->n, padded(M->n), clear(padded(M->m) * padded(M->n), w->J)};
  double *unused = clear(M->m, take(&scratch, M->m));
  add_unknown_terms(w, a, unused, &J, scratch);
  if (M->quadratic) add_quadratic_slopes(M->exact, w->contracted, &J);
  return J.stride;
}

/* How many residuals take as long as a Jacobian: its runs of the kernels, and then its matrix product. Beside
   that product, a law's residual is quick. */
static int64_t jacobian_cost(const residual *M) {
  int64_t runs = 0;
  for (int64_t i = 0; i < M->terms->form_count; ++i) runs = larger(runs, M->terms->forms[i]->batch->width);
  return 2 + (runs < M->n ? runs : M->n) / 2 + M->n / (M->terms->law_count ? 3 : 12);
}

/* J at the last residual's `a`, from element matrices and one matrix product. */
static int64_t jacobian(work *w, const double *a) {
  const residual *M = w->model;
  const terms *t = M->terms;
  int64_t stride = exact_jacobian(w, a), size = M->is_linear ? 0 : M->space->size;
  arena scratch = w->scratch;
  double *products = clear(size * stride, take(&scratch, size * stride));
  for (int64_t i = 0; size && i < t->form_count; ++i)
    add_form_products(t->forms[i], w->u, w->past, w->constants, M->n, stride, w->modes, products, scratch);
  for (int64_t i = 0; i < t->law_count; ++i)
    apply_moduli(t->laws[i], w->constants, w->u, w->memory, w->after, 0, stride, w->modes, products, scratch);
  add_transposed_product(size, w->tests, padded(M->m), products, stride, w->J);
  w->spent += jacobian_cost(M);
  return stride;
}

/* g = Jᵀλ there. It overwrites J. */
static void gradient(const work *w, const double *a, const double *lambda, double *g) {
  const residual *M = w->model;
  const terms *t = M->terms;
  int64_t size = M->space->size;
  if (M->test) expand_double(M->m, size, M->test, lambda, w->direction);
  else expand_float(M->m, size, M->rounded_test, lambda, w->direction);
  clear(size, w->local), clear(M->n, g);
  for (int64_t i = 0; i < t->form_count; ++i)
    run_form(t->forms[i], ADJOINT, w->u, w->direction, w->past, w->constants, 1, w->local, w->scratch);
  for (int64_t i = 0; i < t->law_count; ++i)
    apply_moduli(t->laws[i], w->constants, w->u, w->memory, w->after, 1, 1, w->direction, w->local, w->scratch);
  if (size) project_double(M->n, size, M->space->basis, w->local, g);
  int64_t stride = M->exact ? exact_jacobian(w, a) : 0;
  for (int64_t i = 0; M->exact && i < M->m; ++i) add(M->n, lambda[i], w->J + i * stride, g);
}
