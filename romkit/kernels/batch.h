/* Runs an integral's kernel over its entities, LANES at a time. */
#include "lanes.h"

/* Mirrors `Batch` in forms.py. Entities of one group share their local numbers and permutations. */
typedef struct {
  int64_t groups, width, data_width, size;
  const int32_t *order, *starts, *orientation, *dofs;
  const double *weights, *data;
} batch;

/* The inputs and the result of one call of a kernel. */
typedef struct {
  vec *u, *direction, *past, *data, *A;
  const int32_t *orientation;
  int32_t entity[LANES];
  int filled;
} block;

static inline vec *vectors(int64_t count) { return aligned_alloc(sizeof(vec), (count + 1) * sizeof(vec)); }

static inline block new_block(int64_t width, int64_t data_width, int64_t size) {
  vec *memory = vectors(3 * width + data_width + size);
  return (block){memory, memory + width, memory + 2 * width, memory + 3 * width,
                 memory + 3 * width + data_width};
}

/* Each vec is put together in a register: lane by lane in memory, it would take twice as long. */
static inline void transpose(const double *const rows[LANES], int64_t width, vec *restrict to) {
  for (int64_t i = 0; i < width; ++i) to[i] = FROM_LANES(l, rows[l][i]);
}

static inline void gather(const batch *b, const block *k, const double *from, vec *restrict to) {
  if (!from) return;
  const int32_t *dofs[LANES];
  EACH_LANE dofs[l] = b->dofs + k->entity[l] * b->width;
  for (int64_t i = 0, width = b->width; i < width; ++i) to[i] = FROM_LANES(l, from[dofs[l][i]]);
}

/* Loads the entities from position `at` of a group. Spare lanes repeat the last one. */
static inline void load(const batch *b, block *k, int group, int at, const double *data) {
  int left = b->starts[group + 1] - at;
  const double *rows[LANES];
  k->filled = left < LANES ? left : LANES;
  EACH_LANE k->entity[l] = b->order[at + (l < left ? l : left - 1)];
  EACH_LANE rows[l] = data + k->entity[l] * b->data_width;
  transpose(rows, b->data_width, k->data);
  k->orientation = b->orientation + 4 * k->entity[0];
}

static inline void call(kernel *f, const block *k, vec *A, int64_t size, const double *constants) {
  memset(A, 0, size * sizeof(vec));
  f(A, k->u, k->direction, k->past, k->data, constants, k->orientation, k->orientation + 2);
}

#define EACH_BLOCK(b) \
  for (int group = 0; group < b->groups; ++group) \
    for (int at = b->starts[group]; at < b->starts[group + 1]; at += LANES)

/* Adds the weighted element vectors into `out`: at their unknowns, or else one row for each entity. */
static inline void run(const batch *b, kernel *f, const double *u, const double *direction, const double *past,
                       const double *data, const double *constants, int scatter, double *out) {
  if (!f) return;
  block k = new_block(b->width, b->data_width, b->size);
  EACH_BLOCK(b) {
    load(b, &k, group, at, data);
    gather(b, &k, u, k.u);
    gather(b, &k, direction, k.direction);
    gather(b, &k, past, k.past);
    call(f, &k, k.A, b->size, constants);
    /* On a facet, half of a DG element vector is zero. */
    int count = 0, rows[b->size];
    for (int i = 0; i < b->size; ++i) rows[count] = i, count += !all(k.A[i] == 0);
    for (int l = 0; l < k.filled; ++l) {
      const int64_t first = k.entity[l] * b->size;
      const double weight = b->weights[k.entity[l]], *A = (double *)k.A + l;
      if (scatter)
        for (int j = 0; j < count; ++j) out[b->dofs[first + rows[j]]] += weight * A[rows[j] * LANES];
      else
        for (int j = 0; j < count; ++j) out[first + rows[j]] += weight * A[rows[j] * LANES];
    }
  }
  free(k.u);
}
