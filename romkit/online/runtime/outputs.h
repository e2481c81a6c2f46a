/* The outputs of an answer. Each struct mirrors the function of its name in describe.py. */
#include "box.h"

/* An integral has `forms`, and maybe an `exact` part. Probes have `points`, whose values go to `places`.
   A formula has one point, whose operands are its `inputs`. */
typedef struct output {
  int64_t size, count;
  const forms *forms;
  const exact *exact;
  const points *points;
  const int64_t *places;
  const struct output **inputs;
} output;

static void add_whole(const exact *e, const double *constants, const double *a, double *out) {
  double theta[e->factors->size];
  at_operands(e->factors, NULL, constants, theta);
  add_exact(e, theta, a, out, 0, 0, NULL);
}

static void evaluate(const output *o, const double *constants, const double *a, const double *u, double *out) {
  memset(out, 0, o->size * sizeof(double));
  if (o->exact) add_whole(o->exact, constants, a, out);
  for (int64_t t = 0; o->forms && t < o->forms->count; ++t) {
    const batch *b = o->forms->batches[t];
    int64_t entities = b->starts[b->groups];
    double *shares = calloc(entities + 1, sizeof(double));
    run(b, o->forms->value[t], u, NULL, NULL, b->data, constants, 0, shares);
    for (int64_t e = 0; e < entities; ++e) *out += shares[e];
    free(shares);
  }
  const points *p = o->points;
  if (o->count) {
    double operands[o->count];
    for (int64_t i = 0; i < o->count; ++i) evaluate(o->inputs[i], constants, a, u, operands + i);
    at_operands(p, operands, constants, out);
  } else if (p) {
    double *values = malloc((p->count * (p->size + p->operands) + 1) * sizeof(double));
    double *operands = values + p->count * p->size;
    project_double(p->count * p->operands, p->width, p->operator, a, operands);
    at_operands(p, operands, constants, values);
    for (int64_t i = 0; i < p->count; ++i)
      memcpy(out + o->places[i] * p->size, values + i * p->size, p->size * sizeof(double));
    free(values);
  }
}

/* All of them, which fill `columns` of a row. `basis` (width, size) gives the integrals' local vector. */
typedef struct {
  int64_t count, columns, width, size;
  const double *basis;
  const output **items;
} outputs;

static void tabulate(const outputs *all, const double *constants, const double *a, double *row) {
  double *u = all->size ? malloc(all->size * sizeof(double)) : NULL;
  if (u) expand_double(all->width, all->size, all->basis, a, u);
  for (int64_t i = 0; i < all->count; row += all->items[i++]->size) evaluate(all->items[i], constants, a, u, row);
  free(u);
}

/* See correction.py. Output i is in `columns[i]`. */
typedef struct {
  int64_t count;
  const int64_t *columns;
  const interpolant *shares;
  const forms *forms;
  const exact *exact;
  const double *adjoints;
} correction;

static void correct(const correction *c, const double *constants, const double *unit, const double *a,
                    double *changes) {
  const forms *f = c->forms;
  int64_t sites = c->shares->size;
  double shares[sites], products[sites], *u = malloc(2 * f->size * sizeof(double)), *local = u + f->size;
  interpolate(c->shares, unit, shares);
  if (f->count) expand_double(f->width, f->size, f->trial, a, u);
  assemble(f, f->value, u, NULL, constants, local);
  if (c->exact) add_whole(c->exact, constants, a, local + f->size - c->exact->size);
  for (int64_t i = 0; i < c->count; ++i) {
    project_double(sites, f->size, c->adjoints + i * sites * f->size, local, products);
    changes[i] = -dot(sites, shares, products);
  }
  free(u);
}
