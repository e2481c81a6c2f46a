/* The time steps that a model was trained on, and the others that it may take. */
#pragma once
#include "../terms/box.h"
#include "status.h"

/* Times are the same if they differ by this share of a step, and so are the lengths of two steps. */
#define SAME_TIME 1e-9
#define SAME_STEP 1e-6

/* There are `count` steps, and one more `times`. Each may be halved `cuts` times. Other steps need `any_step`, and
   none may end after the `horizon`. If the model `drifts`, times after the last count as outside its box.
   If it `switches`, its Jacobian may jump within a step.

   The matrix `weights` (pasts, 1 + pasts) makes the `pasts` from u and from themselves; without it, the one past
   is u. The coefficients of each `first` past follow each other at the end of the coordinates. */
typedef struct {
  int64_t count, cuts, any_step, drifts, switches, pasts;
  double horizon, tol, round_off;
  const double *times;
  const expression *weights;
  const lifting *const *first;
} schedule;

/* The trained step that goes on from a time; after the end, the last one. */
static int64_t step_after(const schedule *S, double time) {
  int64_t k = interval_of(S->count + 1, S->times, time);
  return k + (k + 1 < S->count && S->times[k + 1] - time < SAME_STEP * (S->times[k + 1] - S->times[k]));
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
  return fabs(nearest - end) <= SAME_TIME * step ? nearest : end;
}

/* SOLVED, or why the model cannot take this step. */
HELPER int check_step(const schedule *S, double time, double end) {
  double step = end - time;
  if (!(step > 0 && isfinite(step))) return NOT_FORWARD;
  if (end > S->horizon + SAME_STEP * step) return PAST_HORIZON;
  return S->any_step || fabs(step - usual_step(S, time)) <= SAME_STEP * step ? SOLVED : OTHER_STEP;
}
