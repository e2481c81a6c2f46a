/* What is tried where the usual iteration fails. */
#pragma once
#include "iterate.h"

/* Undamped steps have found the root once they are this small, if that takes no more than so many. */
#define NEAR_ROOT 1e-4
#define UNDAMPED_STEPS 20

/* Whole steps with new Jacobians. These may get near the root by way of worse points, which damping forbids: a
   slender body that turns is stretched by one step, and restored by the next. */
static int approach_undamped(work *w, double *a, int64_t age, const goal *aim, vectors v) {
  int64_t n = w->model->n;
  (void)age;
  for (int step = 0; step < UNDAMPED_STEPS; ++step) {
    if (!isfinite(objective(w, a)) || !invert_jacobian(w, a)) return 0;
    project_double(n, w->model->m, w->H, w->r, v.s);
    add(n, -1, v.s, a);
    if (length(n, v.s) <= NEAR_ROOT * size_of(w, a, aim)) return 1;
  }
  return 0;
}

/* On a kink of R the gradient Jᵀr jumps, and may have no root. `find_root` holds J at its value on one side.
   Afterwards, H is of no use to `iterate`. */
static int persevere(work *w, double *a, const double *guess, const goal *aim) {
  const residual *M = w->model;
  if (M->m > M->n && iterate_by(find_root, w, copy(M->width, guess, a), 0, aim)) return 1;
  if (!iterate_by(approach_undamped, w, copy(M->width, guess, a), 0, aim)) return 0;
  return iterate(w, a, 0, aim) || (M->m > M->n && iterate_by(find_root, w, a, 0, aim));
}
