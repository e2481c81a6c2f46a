/* What Python calls to read paths that have been solved. Each returns a status. */
#pragma once
#include "read/readout.h"

/* Returns the memory to free, or NULL. */
static double *open_reading(const rom *R, reading *r, arena *scratch) {
  arena counted = {NULL, 0};
  take_reading(R->sensor, R->outputs, &counted);
  double *memory = new_numbers(counted.used + readout_room(R));
  if (!memory) return NULL;
  *scratch = (arena){aligned(memory), 0};
  *r = take_reading(R->sensor, R->outputs, scratch);
  start_reading(R->sensor, R->outputs, r);
  return memory;
}

/* `table` gets the field's error, and then `size` numbers each of the errors, the values and scratch; `doubt`
   gets the reading's. For `is_trained`, see `reading`. */
int64_t read_out(const rom *R, const double *rows, int64_t count, double left, int64_t size, double *table,
                 int64_t is_trained, double *doubt) {
  reading r;
  arena scratch;
  double *memory = open_reading(R, &r, &scratch);
  if (!memory) return NO_MEMORY;
  r.is_trained = is_trained != 0;
  read_path(R, &r, rows, count, left, &(results){table + 1 + size, table + 1, table, table + 1 + 2 * size}, scratch);
  copy(2, r.doubt, doubt);
  free(memory);
  return SOLVED;
}

/* What an estimator is fitted to. `table` gets the signs, and then `size` numbers each of the uncorrected outputs
   and of their changes under the pushes. */
int64_t inspect(const rom *R, const double *rows, int64_t count, double left, int64_t size, double *table) {
  const residual *M = R->residual;
  reading r;
  arena scratch;
  double *memory = open_reading(R, &r, &scratch);
  if (!memory) return NO_MEMORY;
  double *unit = take(&scratch, M->box->count);
  double *values = table + SIGNS;
  follow(R->sensor, M, R->outputs, &r, rows, count, row_length(M, pasts_of(R)), INFINITY, values, values + size, scratch);
  to_unit(M->box, rows + 1 + INPUT_SLOTS, unit);
  find_signs(R->sensor, M, &r, unit, left, table, scratch);
  free(memory);
  return SOLVED;
}
