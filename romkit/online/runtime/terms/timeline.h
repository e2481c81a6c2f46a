/* Data that vary in time. */
#pragma once
#include "lanes.h"

/* The constants start with these, as in inputs.py. */
enum { TIME_SLOT, STEP_SLOT, INPUT_SLOTS = 3 };

/* `values` (count, rows, width) replace some `columns` of a term's data. Those that are `lagged` are read at the
   start of the step. */
typedef struct {
  int64_t count, rows, width;
  const int64_t *columns, *lagged;
  const double *times, *values;
} timeline;

/* Where the end and the start of a step are among its times. */
typedef struct {
  const timeline *line;
  int64_t before[2];
  double share[2];
} moment;

/* The interval between `count` increasing times that holds a time; or else the nearest. */
static int64_t interval_of(int64_t count, const double *times, double time) {
  int64_t low = 0, high = count - 1;
  while (high - low > 1) {
    int64_t middle = (low + high) / 2;
    if (times[middle] <= time) low = middle;
    else high = middle;
  }
  return low;
}

static moment moment_of(const timeline *line, const double *constants) {
  moment now = {.line = line};
  for (int lag = 0; line && lag < 2; ++lag) {
    double time = constants[TIME_SLOT] - lag * constants[STEP_SLOT];
    int64_t i = now.before[lag] = interval_of(line->count, line->times, time);
    now.share[lag] = fmin(fmax((time - line->times[i]) / (line->times[i + 1] - line->times[i]), 0), 1);
  }
  return now;
}

/* Sets the varying columns in the `data` of a block, whose lanes are these `rows`. */
HELPER void vary(const moment *now, const int32_t *rows, vec *data) {
  const timeline *line = now->line;
  for (int64_t h = 0; line && h < line->width; ++h) {
    int64_t lag = line->lagged[h], next = line->rows * line->width;
    const double *values = line->values + now->before[lag] * next + h;
    vec first, last;
    SET_LANES(first, values[rows[l] * line->width]);
    SET_LANES(last, values[next + rows[l] * line->width]);
    data[line->columns[h]] = now->share[lag] ? first + now->share[lag] * (last - first) : first;
  }
}
