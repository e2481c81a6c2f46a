/* What an answer shows of its error, without the mesh. */
#pragma once
#include "outputs.h"
#include "../solve/path.h"

#define SIGNS 4

/* `weakest` has the directions of the basis that solutions use least. The two `tails` count some first rows of it.
   The outputs are read again after each of so many `pushes`, whose `moves` are relative to the solution's norm.
   For `spans`, see readout/estimate.py. */
typedef struct {
  int64_t pushes;
  const int64_t *tails;
  const cloud *solved;
  const double *weakest, *spans, *moves;
} sensor;

/* Why a run has no estimates from some time on. notes.py has the same list. */
enum { NO_DOUBT, UNTRAINED_STEP, HALVED_STEP, AFTER_THE_END, NEW_STATE };

/* What the readout of a run hands from one step to the next. The `sums` over time are of one, of the solution's
   squared norm, and of that in each tail. `steps` have been read. `beyond` is the furthest that the inputs have been
   from the box, `stray` the most that the state has exceeded the known ones, and `peak` its largest α.
   `doubt` has a reason and its time.
   The laws of the outputs have a `memory` for the plain solution, and one for each push.

   A run `is_trained` if it is one that training has made up, whose steps may have parts that are no halves. */
typedef struct {
  double *sums, *steps, *beyond, *stray, *peak, *doubt, *memory;
  int is_trained;
} reading;

static reading take_reading(const sensor *s, const outputs *all, arena *from) {
  reading r = {.is_trained = 0};
  r.sums = take(from, 4), r.steps = take(from, 1), r.beyond = take(from, 1), r.stray = take(from, 1);
  r.peak = take(from, 1), r.doubt = take(from, 2);
  r.memory = take(from, all ? (1 + (s ? s->pushes : 0)) * all->space->memory : 0);
  return r;
}

static void start_reading(const sensor *s, const outputs *all, const reading *r) {
  clear(4, r->sums), clear(2, r->doubt), *r->steps = *r->beyond = *r->peak = 0, *r->stray = 1;
  for (int64_t k = 0; all && all->space->memory && k <= (s ? s->pushes : 0); ++k)
    for (int64_t i = 0; i < all->count; ++i) start_laws_of(all->items[i], r->memory + k * all->space->memory);
}

static int64_t sensor_room(const sensor *s, const residual *M, const outputs *all) {
  int64_t room = padded(M->width) + padded(all->columns) + outputs_room(all);
  return s ? larger(room, padded(s->solved->count)) : room;
}

/* Adds a step of some `span` to the sums. */
static void observe(const sensor *s, const residual *M, const reading *r, double span, const double *a,
                    arena scratch) {
  double *parts = rest(scratch), size = norm_of(M, a, 0);
  if (M->n) project_double(s->tails[1], M->n, s->weakest, a, parts);
  r->sums[0] += span, r->sums[1] += span * size * size;
  for (int i = 0; i < 2; ++i) r->sums[2 + i] += span * dot(s->tails[i], parts, parts);
}

/* How many times further out than the known states these coordinates are, in the directions that are no tail. */
static double straying(const sensor *s, int64_t n, const double *a) {
  double most = 0;
  for (int64_t i = s->tails[1] < n ? s->tails[1] : 0; s->spans && i < n; ++i)
    most = fmax(most, fabs(dot(n, s->weakest + i * n, a) - s->spans[i]) / s->spans[n + i]);
  return most;
}

/* The same in any direction, for a run that is scaled up from its `peak` to the size of the known ones. A weak input
   may lead to a new shape, and yet stay within all spans. */
static double straying_in_shape(const sensor *s, int64_t n, const double *a, double peak) {
  double most = 0, known = 0;
  for (int64_t i = 0; s->spans && i < n; ++i) {
    double reach = fabs(s->spans[i]) + s->spans[n + i];
    most = fmax(most, fabs(dot(n, s->weakest + i * n, a)) / reach), known = fmax(known, reach);
  }
  return most > 0 ? most * fmax(known / peak, 1) : 0;
}

/* The share of the solution in each tail, its least-squares residual, and its distance from the nearest snapshot.
   With as many test vectors as modes, the residual is only what the iteration has `left`. */
static void find_signs(const sensor *s, const residual *M, const reading *r, const double *unit, double left,
                       double *signs, arena scratch) {
  double *gaps = rest(scratch), nearest = INFINITY, squares = r->sums[1] > 0 ? r->sums[1] : r->sums[0];
  squared_distances(s->solved, unit, gaps);
  for (int64_t i = 0; i < s->solved->count; ++i) nearest = gaps[i] < nearest ? gaps[i] : nearest;
  signs[0] = sqrt(r->sums[2] / squares), signs[1] = sqrt(r->sums[3] / squares);
  signs[2] = M->m > M->n ? left / sqrt(squares / r->sums[0]) : 0, signs[3] = sqrt(nearest);
}

/* The mean change of each output, whose `values` are those of the plain solution, under pushes of some `size`. */
static void push(const sensor *s, const outputs *all, const reading *r, instant at, double size, const double *values,
                 double *changes, arena scratch) {
  int64_t width = all->space->width;
  double *pushed = take(&scratch, width), *row = take(&scratch, all->columns);
  clear(all->columns, changes);
  for (int64_t k = 0; k < s->pushes; ++k) {
    add(width, size, s->moves + k * width, copy(width, at.a, pushed));
    tabulate(all, (instant){at.constants, pushed, at.pasts}, r->memory + (1 + k) * all->space->memory, row, scratch);
    for (int64_t i = 0; i < all->columns; ++i) changes[i] += (row[i] - values[i]) * (row[i] - values[i]);
  }
  for (int64_t i = 0; i < all->columns; ++i) changes[i] = sqrt(changes[i] / s->pushes);
}

/* Follows `count` rows of a path, which are `length` apart. `values` gets a row of outputs for each whole step; and
   with a sensor, `changes` gets their responses. Returns how many whole steps there are. After the `trained_end`, the
   mean size of a run may say little of a step's, as after a long rest. */
static int64_t follow(const sensor *s, const residual *M, const outputs *all, const reading *r, const double *rows,
                      int64_t count, int64_t length, double trained_end, double *values, double *changes,
                      arena scratch) {
  int64_t steps = 0;
  for (const double *row = rows; s && row < rows + count * length; row += length)
    if (row[0]) observe(s, M, r, row[0], instant_in(M, row).a, scratch);
  for (const double *row = rows; row < rows + count * length; steps += row[0] > 0, row += length) {
    int64_t first = steps * all->columns;
    tabulate(all, instant_in(M, row), r->memory, values + first, scratch);
    if (!s) continue;
    double own = row[1 + TIME_SLOT] > trained_end ? norm_of(M, instant_in(M, row).a, 0) : 0;
    push(s, all, r, instant_in(M, row), fmax(sqrt(r->sums[1] / r->sums[0]), own), values + first, changes + first, scratch);
  }
  return steps;
}
