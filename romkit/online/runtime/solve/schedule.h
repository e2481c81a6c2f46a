/* The time steps that a model was trained on, and the others that it may take. */
#pragma once
#include <float.h>

#include "../terms/box.h"
#include "status.h"

/* Times are the same if they differ by this share of a step, and so are the lengths of two steps. */
#define SAME_TIME 1e-9
#define SAME_STEP 1e-6

/* That `share` of a step, and what round-off does to a time as large as this. course.py has the same. */
HELPER double slack(double share, double step, double time) { return share * step + 2 * DBL_EPSILON * fabs(time); }

/* There are `count` steps, and one more `times`. Each may be halved `cuts` times. Other steps need `any_step`, and
   none may end after the `horizon`. Training has also taken steps of any length from `shortest` to `longest`. If the
   model `drifts`, it knows no state after its last time. If it `switches`, its Jacobian may jump within a step.

   The matrix `weights` (pasts, 1 + pasts) makes the `pasts` from u and from themselves; without it, the one past
   is u. The coefficients of each `first` past follow each other at the end of the coordinates. If there
   is a matrix `in_basis` (width, width), they stand for themselves times that. */
typedef struct {
  int64_t count, cuts, any_step, drifts, switches, pasts;
  double shortest, longest, horizon, tol, round_off;
  const double *times, *in_basis;
  const expression *weights;
  const lifting *const *first;
} schedule;

/* The trained step that goes on from a time; after the end, the last one. */
static int64_t step_after(const schedule *S, double time) {
  int64_t k = interval_of(S->count + 1, S->times, time);
  return k + (k + 1 < S->count && S->times[k + 1] - time < slack(SAME_STEP, S->times[k + 1] - S->times[k], time));
}

HELPER double usual_step(const schedule *S, double time) {
  int64_t k = step_after(S, time);
  return S->times[k + 1] - S->times[k];
}

/* The end of a step. A sum of steps misses a trained time by round-off, and a load may switch just there. */
HELPER double end_of_step(const schedule *S, double time, double step) {
  double end = time + step;
  int64_t k = interval_of(S->count + 1, S->times, end);
  double nearest = S->times[k + (S->times[k + 1] - end < end - S->times[k])];
  return fabs(nearest - end) <= slack(SAME_TIME, step, end) ? nearest : end;
}

HELPER int is_usual_step(const schedule *S, double time, double step) {
  return fabs(step - usual_step(S, time)) <= slack(SAME_STEP, step, time + step);
}

/* Whether training has measured errors with such a step. */
HELPER int is_trained_step(const schedule *S, double time, double step) {
  double give = slack(SAME_STEP, step, time + step);
  return is_usual_step(S, time, step) || (S->longest > 0 && S->shortest - give <= step && step <= S->longest + give);
}

/* SOLVED, or why the model cannot take this step. */
HELPER int check_step(const schedule *S, double time, double end) {
  double step = end - time;
  if (!(step > 0 && isfinite(step))) return NOT_FORWARD;
  if (end > S->horizon + slack(SAME_STEP, step, end)) return PAST_HORIZON;
  return S->any_step || is_usual_step(S, time, step) ? SOLVED : OTHER_STEP;
}
