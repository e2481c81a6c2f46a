/* All that a solve needs is cut from one piece of memory, whose size is known beforehand. */
#pragma once
#include "lanes.h"

/* Without a `base`, it only counts. A function that gets one by value may use the rest as it likes: the function
   beside it, whose name ends in `_room`, says how many numbers that takes. */
typedef struct {
  double *base;
  int64_t used;
} arena;

HELPER double *take(arena *from, int64_t count) {
  double *first = from->base ? from->base + from->used : NULL;
  from->used += padded(count);
  return first;
}

HELPER double *rest(arena from) { return from.base + from.used; }

HELPER int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }

HELPER double *clear(int64_t count, double *to) { return count ? memset(to, 0, count * sizeof(double)) : to; }

HELPER double *copy(int64_t count, const double *from, double *to) {
  return count ? memcpy(to, from, count * sizeof(double)) : to;
}
