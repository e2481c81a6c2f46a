/* −λ(μ)ᵀR(u), which is the error of a steady model's scalar output to first order. */
#pragma once
#include "../terms/box.h"
#include "../terms/exact.h"
#include "../terms/terms.h"

/* Output i is in `columns[i]`. Its λ is the `shares` of some `adjoints` (count, sites, size), which are on the local
   vector and then on the values of the exact term. Further outside the box than `reach`, the rule fails. */
typedef struct {
  int64_t count, size;
  double reach;
  const int64_t *columns;
  const interpolant *shares;
  const space *space;
  const terms *terms;
  const exact *exact;
  const double *adjoints;
} correction;

static int64_t correction_room(const correction *c) {
  if (!c) return 0;
  int64_t parts = larger(larger(terms_room(c->terms), exact_room(c->exact)), interpolant_room(c->shares));
  return padded(c->space->size) + padded(c->size) + 2 * padded(c->shares->size) + parts;
}

/* Corrects the `values`; or if the answer is too far `beyond` the box, adds to their `errors`. */
static void correct(const correction *c, instant at, const double *unit, double beyond, double *values,
                    double *errors, arena scratch) {
  int64_t sites = c->shares->size;
  double *u = take(&scratch, c->space->size), *local = clear(c->size, take(&scratch, c->size));
  double *shares = take(&scratch, sites), *products = take(&scratch, sites);
  interpolate(c->shares, unit, shares, scratch);
  expand_double(c->space->width, c->space->size, c->space->basis, at.a, u);
  for (int64_t i = 0; i < c->terms->form_count; ++i)
    run_form(c->terms->forms[i], VALUE, u, NULL, NULL, at.constants, 1, local, scratch);
  if (c->exact) add_exact(c->exact, at, local + c->space->size, scratch);
  for (int64_t i = 0; i < c->count; ++i) {
    project_double(sites, c->size, c->adjoints + i * sites * c->size, local, products);
    double change = -dot(sites, shares, products);
    if (beyond <= c->reach) values[c->columns[i]] += change;
    else errors[c->columns[i]] += fabs(change);
  }
}
