/* What Python calls for an unsteady model. Each function returns a status. */
#include "solved.h"
#include "unsteady.h"

/* Mirrors `Outcome` in entries.py. The caller gives the path's rows to `release`. After a failure, `time` is the
   end of the step that failed. */
typedef struct {
  int64_t count;
  double *rows;
  int64_t spent;
  double time;
} outcome;

static int finish(solver *s, int status, outcome *out) {
  int has_failed = status == NOT_CONVERGED || status == NOT_FINITE;
  *out = (outcome){s->path.count, s->path.rows, s->work.spent, has_failed ? s->work.constants[TIME_SLOT] : 0};
  s->path.rows = NULL;
  close_solver(s);
  return status;
}

int64_t release(double *rows) { return free(rows), SOLVED; }

/* See `check_times`. */
int64_t check(const rom *R, int64_t steps, const double *times, int64_t *step) {
  return check_times(R->schedule, steps, times, step);
}

/* See `march`. */
int64_t solve(const rom *R, const double *parameters, int64_t steps, const double *times, const double *signals,
              double tol, const double *guide, outcome *out) {
  solver s;
  if (!open_solver(&s, R)) return NO_MEMORY;
  return finish(&s, march(&s, parameters, steps, times, signals, tol, guide), out);
}

/* The one exception: it returns the numbers in a run's state, of which the first is the time. */
int64_t state_size(const rom *R) {
  solver s = {.rom = R};
  lay_out(&s, &(arena){NULL, 0});
  return s.size;
}

int64_t start(const rom *R, const double *parameters, double *state) {
  solver s;
  if (!open_solver(&s, R)) return NO_MEMORY;
  start_run(&s, parameters);
  copy(s.size, s.state, state);
  close_solver(&s);
  return SOLVED;
}

/* See `take_step`. `table` gets the field's error, and then the errors and the values; `doubt` the reading's. */
int64_t step(const rom *R, double *state, double length, const double *signals, double *table, double *doubt,
             outcome *out) {
  solver s;
  if (!open_solver(&s, R)) return NO_MEMORY;
  copy(s.size, state, s.state);
  int status = take_step(&s, length, signals, (results){table + 1 + R->outputs->columns, table + 1, table, NULL});
  copy(s.size, s.state, state), copy(2, s.reading.doubt, doubt);
  return finish(&s, status, out);
}
