/* Sampled terms, and the local vector in which they find their unknowns. */
#pragma once
#include "expressions.h"
#include "laws.h"

/* An integral on its sampled entities. A kernel that is zero, or that the model never runs, is NULL. */
enum { VALUE, TANGENT, ADJOINT };
typedef struct {
  const batch *batch;
  const timeline *timeline;
  kernel *const *kernels;
} form;

typedef struct {
  int64_t form_count, law_count;
  const form *const *forms;
  const law *const *laws;
} terms;

/* `basis` (width, size) makes the local vector from coordinates. Forms read those of so many `pasts` too, and laws
   keep `memory` numbers from step to step. */
typedef struct {
  int64_t width, size, pasts, memory;
  const double *basis;
} space;

/* The local vectors of the pasts, interleaved; or NULL if none is read. `vector` is scratch. */
static const double *expand_pasts(const space *s, const double *pasts, double *vector, double *out) {
  for (int64_t p = 0; p < s->pasts; ++p) {
    expand_double(s->width, s->size, s->basis, pasts + p * s->width, vector);
    interleave(s->size, vector, p, s->pasts, out);
  }
  return s->pasts ? out : NULL;
}

/* For any use of the terms, element matrices too. */
static int64_t terms_room(const terms *t) {
  int64_t room = 0;
  for (int64_t i = 0; i < t->form_count; ++i) {
    const batch *b = t->forms[i]->batch;
    room = larger(room, block_room(b, t->forms[i]->kernels[TANGENT] ? b->width * b->width : b->size));
  }
  for (int64_t i = 0; i < t->law_count; ++i) room = larger(room, law_room(t->laws[i]));
  return room;
}

/* See `run_block`. */
static void run_form(const form *f, int role, const double *u, const double *direction, const double *past,
                     const double *constants, int scatter, double *out, arena scratch) {
  const batch *b = f->batch;
  if (!f->kernels[role]) return;
  block k = block_in(rest(scratch), b);
  moment now = moment_of(f->timeline, constants);
  EACH_BLOCK(b) {
    load(b, &k, group, at, b->data);
    vary(&now, k.entity, k.data);
    run_block(b, f->kernels[role], &k, u, direction, past, constants, scatter, out);
  }
}

/* See `add_block_products`. */
static void add_form_products(const form *f, const double *u, const double *past, const double *constants,
                              int64_t count, int64_t stride, const double *from, double *to, arena scratch) {
  const batch *b = f->batch;
  if (!f->kernels[TANGENT]) return;
  block k = block_in(rest(scratch), b);
  moment now = moment_of(f->timeline, constants);
  EACH_BLOCK(b) {
    load(b, &k, group, at, b->data);
    vary(&now, k.entity, k.data);
    add_block_products(b, f->kernels[TANGENT], &k, u, past, constants, count, stride, from, to);
  }
}
