/* The answers of a steady model. Nothing is shared between two solvers. */
#pragma once
#include "solve/one_step.h"
#include "read/readout.h"

/* `row` is the path of the last answer. */
typedef struct {
  const rom *rom;
  work work;
  reading reading;
  double *row, *changes, *memory;
} solver;

static void lay_out(solver *s, arena *from) {
  const rom *R = s->rom;
  const residual *M = R->residual;
  s->row = take(from, row_length(M, 0)), s->changes = take(from, R->outputs ? R->outputs->columns : 0);
  s->reading = take_reading(R->sensor, R->outputs, from);
  s->work = take_work(M, from);
  s->work.H = take(from, M->is_linear ? 0 : M->n * M->m);
  s->work.scratch = *from;
}

/* Returns 0 if there is no memory. */
static int open_solver(solver *s, const rom *R) {
  arena counted = {NULL, 0};
  s->rom = R, lay_out(s, &counted);
  s->memory = new_numbers(counted.used + larger(one_step_room(R->one_step, R->residual), readout_room(R)));
  if (s->memory) lay_out(s, &(arena){aligned(s->memory), 0});
  return s->memory != NULL;
}

static void close_solver(solver *s) { free(s->memory); }

/* Solves at μ and reads the answer. `a` gets its coordinates, and `left` its |r|. Returns a status. */
static int solve_steady(solver *s, const double *mu, double *a, double *left, results out) {
  const rom *R = s->rom;
  int status = solve_one_step(R->one_step, &s->work, mu, 0, R->one_step->tol, a, left);
  if (status != SOLVED) return status;
  write_row(R->residual, 0, 1, (instant){s->work.constants, a, NULL}, s->row);
  start_reading(R->sensor, R->outputs, &s->reading);
  out.changes = s->changes;
  read_path(R, &s->reading, s->row, 1, *left, &out, s->work.scratch);
  return SOLVED;
}
