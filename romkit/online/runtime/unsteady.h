/* The runs of an unsteady model, whole or step by step. Nothing is shared between two solvers. */
#pragma once
#include "solve/march.h"
#include "read/readout.h"

/* The `state` holds the course and the reading, in `size` numbers: all that a run depends on. `path` has the steps
   that the last call took. */
typedef struct {
  const rom *rom;
  work work;
  course course;
  reading reading;
  path path;
  int64_t size;
  double *state, *backup, *changes, *memory;
} solver;

static void lay_out(solver *s, arena *from) {
  const rom *R = s->rom;
  s->state = from->base;
  s->course = take_course(R->schedule, R->residual, from);
  s->reading = take_reading(R->sensor, R->outputs, from);
  s->size = from->used;
  s->backup = take(from, s->size), s->changes = take(from, R->outputs ? R->outputs->columns : 0);
  s->work = take_work(R->residual, from);
  s->work.scratch = *from;
}

/* Returns 0 if there is no memory. */
static int open_solver(solver *s, const rom *R) {
  arena counted = {NULL, 0};
  s->rom = R, s->path = (path){0, 0, NULL}, lay_out(s, &counted);
  s->memory = new_numbers(counted.used + larger(march_room(R->schedule, R->residual), readout_room(R)));
  if (s->memory) lay_out(s, &(arena){aligned(s->memory), 0});
  return s->memory != NULL;
}

static void close_solver(solver *s) { free(s->memory), free(s->path.rows); }

static void start_run(solver *s, const double *parameters) {
  const rom *R = s->rom;
  clear(s->size, s->state);
  s->path.count = s->work.spent = 0;
  start_course(R->schedule, &s->work, &s->course, parameters);
  start_reading(R->sensor, R->outputs, &s->reading);
}

/* Takes a new run through `steps` steps, each with a row of `signals` and maybe of a `guide`. The first of the
   `times` is the initial one. Returns a status. */
static int march(solver *s, const double *parameters, int64_t steps, const double *times, const double *signals,
                 double tol, const double *guide) {
  const schedule *S = s->rom->schedule;
  const residual *M = s->rom->residual;
  int64_t count = M->box->count - M->box->parameters;
  start_run(s, parameters);
  int status = reserve(&s->path, row_length(M, S->pasts), steps) ? SOLVED : NO_MEMORY;
  for (int64_t k = 0; k < steps && status == SOLVED; ++k)
    status = advance(S, &s->work, &s->course, times[k + 1], count ? signals + k * count : NULL, tol,
                     guide ? guide + k * M->n : NULL, &s->path);
  return status;
}

/* SOLVED, or why the model cannot follow these times. `step` gets the first that it cannot take. */
static int check_times(const schedule *S, int64_t steps, const double *times, int64_t *step) {
  *step = 0;
  if (steps < 1 || !(fabs(times[0] - S->times[0]) <= slack(SAME_STEP, times[1] - times[0], times[0])))
    return NOT_FORWARD;
  for (int status; *step < steps; ++*step)
    if ((status = check_step(S, times[*step], times[*step + 1])) != SOLVED) return status;
  return SOLVED;
}

/* Takes one more step and reads it. Returns a status; after a failure, the run is where it was. */
static int take_step(solver *s, double step, const double *signals, results out) {
  const rom *R = s->rom;
  double end = end_of_step(R->schedule, *s->course.time, step);
  int status = check_step(R->schedule, *s->course.time, end);
  if (status != SOLVED) return status;
  copy(s->size, s->state, s->backup);
  s->path.count = s->work.spent = 0;
  status = advance(R->schedule, &s->work, &s->course, end, signals, R->schedule->tol, NULL, &s->path);
  out.changes = s->changes;
  if (status == SOLVED) read_path(R, &s->reading, s->path.rows, s->path.count, 0, &out, s->work.scratch);
  else copy(s->size, s->backup, s->state);
  return status;
}
