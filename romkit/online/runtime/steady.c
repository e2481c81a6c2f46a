/* What Python calls for a steady model. Each answer is a row: see `Rows` in entries.py. Each function returns how
   many have failed, or -1 if there is no memory. */
#include "solved.h"
#include "steady.h"

/* A row: the parameters, the coordinates, the status, the work spent and |r|; then the errors and the values. */
typedef struct {
  double *mu, *a, *status, *spent, *left, *readings;
} row;

static row row_at(const residual *M, double *at) {
  double *a = at + M->box->count, *status = a + M->width;
  return (row){at, a, status, status + 1, status + 2, status + 3};
}

/* Solves each row, from the stored guess unless it `has_start` in its coordinates. */
int64_t solve(const rom *R, int64_t count, int64_t stride, double *rows, int64_t has_start, double tol) {
  solver s;
  int64_t failed = 0;
  if (!open_solver(&s, R)) return -1;
  for (int64_t i = 0; i < count; ++i) {
    row it = row_at(R->residual, rows + i * stride);
    *it.status = solve_one_step(R->one_step, &s.work, it.mu, has_start != 0, tol, it.a, it.left);
    *it.spent = s.work.spent, failed += *it.status != SOLVED;
  }
  close_solver(&s);
  return failed;
}

/* Solves each row, and reads it if it has converged. */
int64_t answer(const rom *R, int64_t count, int64_t stride, double *rows) {
  solver s;
  int64_t failed = 0;
  if (!open_solver(&s, R)) return -1;
  for (int64_t i = 0; i < count; ++i) {
    row it = row_at(R->residual, rows + i * stride);
    results out = {it.readings + 1 + R->outputs->columns, it.readings + 1, it.readings, NULL};
    *it.status = solve_steady(&s, it.mu, it.a, it.left, out);
    *it.spent = s.work.spent, failed += *it.status != SOLVED;
  }
  close_solver(&s);
  return failed;
}
