/* Takes a run from one time to the next, and halves a step that fails. */
#pragma once
#include "path.h"
#include "time_step.h"

#define MOST_CUTS 30

static int64_t march_room(const schedule *S, const residual *M) {
  int64_t room = larger(time_step_room(M), prediction_room(M->n));
  for (int64_t p = 0; p < S->pasts; ++p) room = larger(room, lifting_room(S->first[p]));
  if (S->weights)
    room = larger(room, padded(S->weights->size) + padded(S->pasts * M->width) + operands_room(S->weights));
  return 2 * padded(M->width) + room;
}

/* Sets the pasts to the initial state, which may depend on the length of the first step in the work's constants. */
static void set_initial(const schedule *S, const work *w, const course *c) {
  const residual *M = w->model;
  arena scratch = w->scratch;
  double *own = take(&scratch, M->width);
  for (int64_t p = S->pasts - 1, end = M->width; p >= 0; --p) {
    end -= S->first[p]->count;
    lift(S->first[p], M->box, w->constants, clear(M->width, own) + end, scratch);
    if (S->in_basis) expand_double(M->width, M->width, S->in_basis, own, c->pasts + p * M->width);
    else copy(M->width, own, c->pasts + p * M->width);
  }
  *c->peak = norm_of(M, c->pasts, 0);
}

/* Sets a course, whose memory is zero, to the initial state before the trained first step. */
static void start_course(const schedule *S, work *w, const course *c, const double *parameters) {
  const residual *M = w->model;
  copy(M->box->parameters, parameters, c->inputs);
  constants_at(M->box, c->inputs, w->constants);
  *c->time = w->constants[TIME_SLOT] = S->times[0], w->constants[STEP_SLOT] = usual_step(S, S->times[0]);
  set_initial(S, w, c);
  for (int64_t i = 0; i < M->terms->law_count; ++i) start_law(M->terms->laws[i], c->memory);
}

/* The first guess is the projection of the initial state, less the lifting in `a`. */
static void project_initial(const residual *M, const double *initial, double *a) {
  copy(M->n, initial, a);
  for (int64_t i = M->n; length(M->width, initial) > 0 && i < M->width; ++i)
    add(M->n, initial[i] - a[i], M->gram + i * M->width, a);
}

static void update_pasts(const schedule *S, const work *w, const course *c, const double *a) {
  int64_t width = w->model->width;
  if (!S->weights) {
    copy(width, a, c->pasts);
    return;
  }
  arena scratch = w->scratch;
  double *weights = take(&scratch, S->weights->size);
  double *old = copy(S->pasts * width, c->pasts, take(&scratch, S->pasts * width));
  at_constants(S->weights, w->constants, weights, scratch);
  for (int64_t p = 0; p < S->pasts; ++p, weights += 1 + S->pasts) {
    expand_double(S->pasts, width, old, weights + 1, c->pasts + p * width);
    add(width, weights[0], a, c->pasts + p * width);
  }
}

/* The least tolerance that round-off allows a step. */
#define TIGHTEST 1e-12

/* Tries the step to `end`, and adds it to a path that has room. With a `guide`, which is α in a run close by, only
   the distance from that is predicted. */
static int try_step(const schedule *S, work *w, const course *c, double end, double span, double tol,
                    const double *guide, path *taken) {
  const residual *M = w->model;
  arena whole = w->scratch;
  double *a = take(&w->scratch, M->width), step = end - *c->time;
  constants_at(M->box, c->inputs, w->constants);
  w->constants[TIME_SLOT] = end, w->constants[STEP_SLOT] = step;
  w->pasts = c->pasts, w->memory = c->memory, w->H = c->H, w->met_nan = 0;
  if (!*c->history.count) set_initial(S, w, c);
  begin_step(w, clear(M->n, a));
  if (*c->history.count && M->is_linear) copy(M->n, c->history.rows, a);
  else if (*c->history.count) predict(c->history, M->n, step, a, w->scratch);
  else if (!guide) project_initial(M, c->pasts, a);
  if (guide) add(M->n, 1, guide, a);
  /* Updates may divide a step's error by the square of its length, and a longer step multiplies that. */
  double share = S->pasts > 1 && step < S->longest ? step / S->longest : 1;
  int found = solve_time_step(S, w, c, a, fmax(share * share * tol, fmin(tol, TIGHTEST)));
  if (found) {
    double *row = taken->rows + taken->count++ * row_length(M, S->pasts);
    write_row(M, S->pasts, span, (instant){w->constants, a, c->pasts}, row);
    update_pasts(S, w, c, a);
    copy(M->space->memory, w->after, c->memory);
    *c->time = end, *c->peak = fmax(*c->peak, norm_of(M, a, 0));
    if (guide) add(M->n, -1, guide, a);
    remember(c->history, M->n, step, a);
  }
  w->scratch = whole;
  return found;
}

/* Goes on to `end` with these `signals`. A step with a `guide` is never cut. After a failure, the work's constants
   are those of the part that failed, and the course is somewhere on the way. */
static int advance(const schedule *S, work *w, const course *c, double end, const double *signals, double tol,
                   const double *guide, path *taken) {
  const box *b = w->model->box;
  double ends[MOST_CUTS + 1] = {end}, span = end - *c->time;
  int cuts[MOST_CUTS + 1] = {0};
  copy(b->count - b->parameters, signals, c->inputs + b->parameters);
  for (int last = 0; last >= 0;) {
    if (!reserve(taken, row_length(w->model, S->pasts), 1)) return NO_MEMORY;
    if (try_step(S, w, c, ends[last], last ? 0 : span, tol, guide, taken)) {
      --last;
    } else if (!guide && cuts[last] < S->cuts && cuts[last] < MOST_CUTS) {
      ++cuts[last], *c->age = 0;
      cuts[last + 1] = cuts[last], ends[last + 1] = *c->time + (ends[last] - *c->time) / 2;
      ++last;
    } else {
      return failure_of(w);
    }
  }
  return SOLVED;
}
