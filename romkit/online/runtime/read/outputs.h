/* The outputs of one step. */
#pragma once
#include "../terms/box.h"
#include "../terms/exact.h"
#include "../terms/terms.h"

/* An integral has `terms`, and maybe an `exact` part. Probes have an `expression`, whose values go to `places`.
   A formula has one at a single point, whose operands are its `count` inputs. */
typedef struct output {
  int64_t size, count;
  const terms *terms;
  const exact *exact;
  const expression *expression;
  const int64_t *places;
  const struct output *const *inputs;
} output;

/* All of them, which fill `columns` of a row. */
typedef struct {
  int64_t count, columns;
  const space *space;
  const output *const *items;
} outputs;

/* A step with its local vectors, and the memory of the outputs' laws. */
typedef struct {
  instant at;
  const double *u, *past;
  double *memory;
} scene;

HELPER int64_t entities_of(const form *f) { return f->batch->starts[f->batch->groups]; }

static int64_t integral_room(const terms *t) {
  int64_t shares = 0;
  for (int64_t i = 0; i < t->form_count; ++i) shares = larger(shares, entities_of(t->forms[i]));
  for (int64_t i = 0; i < t->law_count; ++i) shares = larger(shares, t->laws[i]->count);
  return padded(shares) + terms_room(t);
}

static double integrate(const terms *t, const scene *s, arena scratch) {
  double sum = 0;
  for (int64_t i = 0; i < t->form_count + t->law_count; ++i) {
    const law *L = i < t->form_count ? NULL : t->laws[i - t->form_count];
    int64_t count = L ? L->count : entities_of(t->forms[i]);
    arena own = scratch;
    double *shares = clear(count, take(&own, count));
    if (L) respond(L, s->at.constants, s->u, s->memory, s->memory, shares, own);
    else run_form(t->forms[i], VALUE, s->u, NULL, s->past, s->at.constants, 0, shares, own);
    for (int64_t e = 0; e < count; ++e) sum += shares[e];
  }
  return sum;
}

static int64_t output_room(const output *o) {
  const expression *e = o->expression;
  int64_t room = larger(o->terms ? integral_room(o->terms) : 0, exact_room(o->exact));
  for (int64_t i = 0; i < o->count; ++i) room = larger(room, output_room(o->inputs[i]));
  return e ? padded(o->count + e->count * e->size) + larger(room, expression_room(e)) : room;
}

static void evaluate(const output *o, const scene *s, double *out, arena scratch) {
  const expression *e = o->expression;
  clear(o->size, out);
  if (o->terms) *out = integrate(o->terms, s, scratch);
  if (o->exact) add_exact(o->exact, s->at, out, scratch);
  if (o->count) {
    double *operands = take(&scratch, o->count);
    for (int64_t i = 0; i < o->count; ++i) evaluate(o->inputs[i], s, operands + i, scratch);
    at_operands(e, operands, NULL, s->at.constants, out, scratch);
  } else if (e) {
    double *values = take(&scratch, e->count * e->size);
    at_instant(e, s->at, values, scratch);
    for (int64_t i = 0; i < e->count; ++i) copy(e->size, values + i * e->size, out + o->places[i] * e->size);
  }
}

static int64_t outputs_room(const outputs *all) {
  int64_t room = 0;
  for (int64_t i = 0; i < all->count; ++i) room = larger(room, output_room(all->items[i]));
  return (1 + all->space->pasts) * padded(all->space->size) + room;
}

/* Fills a row, and takes the laws' `memory` to the end of the step. */
static void tabulate(const outputs *all, instant at, double *memory, double *row, arena scratch) {
  const space *local = all->space;
  double *u = take(&scratch, local->size), *past = take(&scratch, local->pasts * local->size);
  scene s = {at, u, expand_pasts(local, at.pasts, u, past), memory};
  expand_double(local->width, local->size, local->basis, at.a, u);
  for (int64_t i = 0; i < all->count; row += all->items[i++]->size) evaluate(all->items[i], &s, row, scratch);
}

HELPER void start_laws_of(const output *o, double *memory) {
  for (int64_t i = 0; o->terms && i < o->terms->law_count; ++i) start_law(o->terms->laws[i], memory);
  for (int64_t i = 0; i < o->count; ++i) start_laws_of(o->inputs[i], memory);
}
