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

static inline void gather(const batch *b, const block *k, const double *from, vec *to) {
  if (!from) return;
  EACH_LANE {
    const int32_t *dofs = b->dofs + k->entity[l] * b->width;
    for (int i = 0; i < b->width; ++i) to[i][l] = from[dofs[i]];
  }
}

/* Loads the entities from position `at` of a group. Spare lanes repeat the last one. */
static inline void load(const batch *b, block *k, int group, int at, const double *data) {
  int left = b->starts[group + 1] - at;
  k->filled = left < LANES ? left : LANES;
  EACH_LANE {
    k->entity[l] = b->order[at + (l < left ? l : left - 1)];
    const double *row = data + k->entity[l] * b->data_width;
    for (int i = 0; i < b->data_width; ++i) k->data[i][l] = row[i];
  }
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
    for (int l = 0; l < k.filled; ++l) {
      int64_t first = k.entity[l] * b->size;
      double weight = b->weights[k.entity[l]];
      if (scatter)
        for (int i = 0; i < b->size; ++i) out[b->dofs[first + i]] += weight * k.A[i][l];
      else
        for (int i = 0; i < b->size; ++i) out[first + i] += weight * k.A[i][l];
    }
  }
  free(k.u);
}
