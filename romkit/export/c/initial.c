/* The outputs of the initial state. Outputs are written for the end of a step, so they are read after a step that
   has changed nothing. */

/* If a model takes any step, that one is this share of the trained one: it ages no law, and leaves digits for a rate. */
#define INSTANT 1e-4

/* The pasts `before` a step that ends in the state `after`, whose first vector is u. So an output that holds the
   update of a velocity gives the initial velocity. Of all such pasts, they are the nearest to that state, each
   measured by its weight of u in the `usual` update. `directions` is scratch, for as many numbers as the `weights`. */
static void undo_updates(int64_t count, int64_t width, const double *weights, const double *usual, const double *after,
                         double *before, double *directions) {
  for (int64_t p = 1; p < count; ++p) {
    const double *row = weights + p * (1 + count);
    double *own = directions + p * count, *scales = directions;
    for (int64_t q = 0; q < count; ++q) {
      scales[q] = usual[q * (1 + count)] ? usual[q * (1 + count)] : 1;
      own[q] = row[1 + q] * scales[q];
    }
    double whole = length(count, own);
    for (int pass = 0; pass < 2; ++pass)
      for (const double *other = directions + count; other < own; other += count)
        add(count, -dot(count, own, other), other, own);
    double left = length(count, own), inverse = left > 1e-12 * whole ? 1 / left : 0;
    for (int64_t q = 0; q < count; ++q) own[q] *= inverse;
    for (int64_t i = 0; i < width; ++i) {
      double gap = after[p * width + i] - row[0] * after[i];
      for (int64_t q = 0; q < count; ++q) gap -= row[1 + q] * before[q * width + i];
      for (int64_t q = 0; q < count; ++q) before[q * width + i] += scales[q] * own[q] * inverse * gap;
    }
  }
}

/* For a run that has just started, and `all` outputs with laws that keep their state. Returns a status. */
static int read_initial_state(solver *s, const outputs *all, double *row) {
  const schedule *S = s->rom->schedule;
  int64_t width = s->rom->residual->width, size = S->weights ? S->weights->size : 0;
  double *memory = new_numbers(padded(S->pasts * width) + 3 * padded(size)), *constants = s->work.constants;
  if (!memory) return NO_MEMORY;
  arena own = {aligned(memory), 0};
  double *before = copy(S->pasts * width, s->course.pasts, take(&own, S->pasts * width));
  double *usual = take(&own, size), *weights = take(&own, size);
  if (size) at_constants(S->weights, constants, usual, s->work.scratch);
  if (S->any_step) constants[STEP_SLOT] *= INSTANT;
  if (size) at_constants(S->weights, constants, weights, s->work.scratch);
  undo_updates(S->pasts, width, weights, usual, s->course.pasts, before, rest(own));
  tabulate(all, (instant){constants, s->course.pasts, before}, s->reading.memory, row, s->work.scratch);
  start_reading(s->rom->sensor, all, &s->reading);
  free(memory);
  return SOLVED;
}
