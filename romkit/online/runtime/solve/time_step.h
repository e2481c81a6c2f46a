/* The solve of one time step. */
#pragma once
#include "fallbacks.h"
#include "predict.h"
#include "schedule.h"

/* A solution may be far smaller than the last. One that is zero is measured against this share of that. */
#define SHARE_OF_LAST 1e-4
/* The round-off of 1 + ∇u does not shrink with u. This share of the largest solution so far may be noise. */
#define NOISE 1e-9
/* H serves for so many steps at most. It is made anew once a factor of J has changed by this share of its size;
   or in a linear model, by more than round-off. */
#define LIFETIME 16
#define CHANGED 0.5
#define UNCHANGED 1e-12
/* How often a new Jacobian may overturn a root. */
#define RETRIALS 4

/* What a run hands from one step to the next. It is all numbers, so a copy of its memory is a branch. `peak` is
   the largest norm so far. H has served for `age` steps, and was made at these `constants` and this `theta`. */
typedef struct {
  double *time, *peak, *age, *inputs, *pasts, *memory, *H, *constants, *theta;
  history history;
} course;

static course take_course(const schedule *S, const residual *M, arena *from) {
  course c;
  c.time = take(from, 1), c.peak = take(from, 1), c.age = take(from, 1), c.inputs = take(from, M->box->count);
  c.pasts = take(from, S->pasts * M->width), c.memory = take(from, M->space->memory), c.H = take(from, M->n * M->m);
  c.constants = take(from, M->box->constants), c.theta = take(from, M->exact ? M->exact->factors->size : 0);
  c.history = take_history(M->n, from);
  return c;
}

HELPER int differ(double a, double b, double share) { return !(fabs(a - b) <= share * fmax(fabs(a), fabs(b))); }

static int has_other_factors(const work *w, const course *c, const monomial *part, double share) {
  int changed = 0;
  for (int64_t q = 0; q < part->count; ++q)
    changed |= differ(w->theta[part->factors[q]], c->theta[part->factors[q]], share);
  return changed;
}

/* Whether what J depends on, beside u, has changed by a `share` since H was made. */
static int has_changed(const work *w, const course *c, double share) {
  const residual *M = w->model;
  int changed = M->quadratic && has_other_factors(w, c, M->quadratic, share);
  for (int64_t t = 0; M->exact && t < M->exact->count; ++t) {
    const monomial *part = M->exact->monomials[t];
    if (holds_unknown(part)) changed |= (M->is_linear && part->degree == 2) || has_other_factors(w, c, part, share);
  }
  for (int64_t i = STEP_SLOT; !M->is_linear && M->space->size && i < INPUT_SLOTS + M->box->count; ++i)
    changed |= differ(w->constants[i], c->constants[i], share);
  return changed;
}

static void note_renewal(const work *w, const course *c) {
  const residual *M = w->model;
  copy(M->box->constants, w->constants, c->constants), copy(M->exact ? M->exact->factors->size : 0, w->theta, c->theta);
  *c->age = 0;
}

/* Steps with one matrix share its inverse. Normal equations lose digits, which a second pass restores. */
static int solve_linear_step(work *w, const course *c, double *a) {
  const residual *M = w->model;
  if (!*c->age || has_changed(w, c, UNCHANGED)) {
    note_renewal(w, c);
    if (!invert_jacobian(w, a)) return 0;
  }
  for (int pass = 0; pass <= (M->m > M->n); ++pass) {
    objective(w, a);
    project_double(M->n, M->m, w->H, w->r, rest(w->scratch));
    add(M->n, -1, rest(w->scratch), a);
  }
  *c->age = 1;
  return isfinite(dot(M->width, a, a)) || give_up(w);
}

/* An old H may be far stiffer than J at the root, and then understates the error as much. So where J may have
   jumped, a root counts only once a new Jacobian leaves it where it is. The next step starts with that one. */
static int confirm_root(work *w, double *a, const goal *aim, double *before) {
  int64_t n = w->model->n;
  for (int trial = 0; trial < RETRIALS; ++trial) {
    copy(n, a, before);
    if (!iterate(w, a, 0, aim)) return 0;
    add(n, -1, a, before);
    if (length(n, before) <= fmax(fmax(SWIFT * aim->tol, aim->round_off) * size_of(w, a, aim), aim->noise)) return 1;
  }
  return 0;
}

static int64_t time_step_room(const residual *M) { return 2 * padded(M->width) + iteration_room(M); }

/* Solves the step that has begun, from the guess in `a`. The laws' new memory is then in `after`. */
static int solve_time_step(const schedule *S, work *w, const course *c, double *a, double tol) {
  const residual *M = w->model;
  if (M->is_linear) return solve_linear_step(w, c, a);
  arena whole = w->scratch;
  double *guess = copy(M->width, a, take(&w->scratch, M->width)), *before = take(&w->scratch, M->width);
  goal aim = {fmax(norm_of(M, a, M->n), SHARE_OF_LAST * norm_of(M, a, 0)), tol, S->round_off, NOISE * *c->peak};
  /* A tensor gives its Jacobian with its value. */
  if (*c->age > (M->quadratic && !M->space->size ? 0 : LIFETIME) || has_changed(w, c, CHANGED)) *c->age = 0;
  if (!*c->age) note_renewal(w, c);
  int found = iterate(w, a, (int64_t)*c->age, &aim);
  if (found && S->switches) found = confirm_root(w, a, &aim, before), note_renewal(w, c);
  /* A residual of zero ends an iteration before it has an H. */
  *c->age = found && dot(M->m, w->r, w->r) > 0 ? *c->age + 1 : 0;
  /* A step that is cut has another answer, so this is worth a try first. */
  found = found || persevere(w, a, guess, &aim);
  w->scratch = whole;
  return found;
}
