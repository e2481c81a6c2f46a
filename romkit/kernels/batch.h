/* Runs an integral's kernel over its entities, LANES at a time. */
#pragma once
#include "lanes.h"

/* Mirrors `Batch` in forms.py. Entities of one group share their local numbers and permutations. */
typedef struct {
  int64_t groups, width, data_width, size, pasts;
  const int32_t *order, *starts, *orientation, *dofs;
  const double *weights, *data;
} batch;

/* The inputs and the result of one call of a kernel. */
typedef struct {
  vec *u, *direction, *past, *data, *A;
  const int32_t *orientation;
  int32_t entity[LANES];
  int filled;
  vec weights;
} block;

/* The numbers that a block needs, for a result of `size`. */
HELPER int64_t block_room(const batch *b, int64_t size) {
  return PADDING * ((2 + b->pasts) * b->width + b->data_width + size);
}

HELPER block block_in(double *memory, const batch *b) {
  vec *u = (vec *)memory, *data = u + (2 + b->pasts) * b->width;
  return (block){.u = u, .direction = u + b->width, .past = u + 2 * b->width, .data = data, .A = data + b->data_width};
}

HELPER void transpose(const double *const rows[LANES], int64_t width, vec *restrict to) {
  for (int64_t i = 0; i < width; ++i) SET_LANES(to[i], rows[l][i]);
}

HELPER void gather(const batch *b, const block *k, const double *from, vec *restrict to) {
  if (!from) return;
  const int32_t *dofs[LANES];
  EACH_LANE dofs[l] = b->dofs + k->entity[l] * b->width;
  for (int64_t i = 0, width = b->width; i < width; ++i) SET_LANES(to[i], from[dofs[l][i]]);
}

/* The pasts are interleaved, and a kernel finds one after the other. */
HELPER void gather_pasts(const batch *b, const block *k, const double *from) {
  for (int64_t p = 0; from && p < b->pasts; ++p)
    for (int64_t i = 0; i < b->width; ++i)
      SET_LANES(k->past[p * b->width + i], from[b->dofs[k->entity[l] * b->width + i] * b->pasts + p]);
}

/* Loads the entities from position `at` of a group. Spare lanes repeat the last one. */
HELPER void load(const batch *b, block *k, int group, int at, const double *data) {
  int left = b->starts[group + 1] - at;
  const double *rows[LANES];
  k->filled = left < LANES ? left : LANES;
  EACH_LANE k->entity[l] = b->order[at + (l < left ? l : left - 1)];
  EACH_LANE rows[l] = data + k->entity[l] * b->data_width;
  transpose(rows, b->data_width, k->data);
  SET_LANES(k->weights, b->weights[k->entity[l]]);
  k->orientation = b->orientation + 4 * k->entity[0];
}

HELPER void call(kernel *f, const block *k, vec *A, int64_t size, const double *constants) {
  memset(A, 0, size * sizeof(vec));
  f(A, k->u, k->direction, k->past, k->data, constants, k->orientation, k->orientation + 2);
}

#define EACH_BLOCK(b) \
  for (int group = 0; group < b->groups; ++group) \
    for (int at = b->starts[group]; at < b->starts[group + 1]; at += LANES)

/* Adds a loaded block's weighted element vectors into `out`: at their unknowns, or else in a row for each
   entity. */
HELPER void run_block(const batch *b, kernel *f, const block *k, const double *u, const double *direction,
                      const double *past, const double *constants, int scatter, double *out) {
  gather(b, k, u, k->u);
  gather(b, k, direction, k->direction);
  gather_pasts(b, k, past);
  call(f, k, k->A, b->size, constants);
  const int32_t *dofs[LANES];
  EACH_LANE dofs[l] = b->dofs + k->entity[l] * b->width;
  for (int64_t i = 0, size = b->size; i < size; ++i) {
    /* On a facet, half of a DG element vector is zero. */
    if (LANE(k->A[i], 0) == 0 && all(IS(k->A[i] == 0))) continue;
    const vec shares = k->weights * k->A[i];
    if (scatter && k->filled == LANES) {
      UNROLLED EACH_LANE out[dofs[l][i]] += LANE(shares, l);
    } else {
      for (int l = 0; l < k->filled; ++l) out[scatter ? dofs[l][i] : k->entity[l] * size + i] += LANE(shares, l);
    }
  }
}

/* The element matrices of the entities in a block, by columns, from the kernel `f` for Jw. */
HELPER void element_matrices(kernel *f, block *k, int64_t width, const double *constants) {
  memset(k->direction, 0, width * sizeof(vec));
  for (int j = 0; j < width; ++j) {
    k->direction[j] = V(1.0);
    call(f, k, k->A + j * width, width, constants);
    k->direction[j] = V(0.0);
  }
}

/* Adds a lane's element matrix times its rows of `from` to its rows of `to`. */
HELPER void add_element_product(const batch *b, const block *k, int l, int64_t stride, const double *from,
                                double *to) {
  const int32_t *dofs = b->dofs + k->entity[l] * b->width;
  const double *matrix = (double *)k->A + l, weight = b->weights[k->entity[l]];
  for (int64_t i = 0, width = b->width; i < width; ++i)
    for (int64_t c = 0; c < stride; c += LANES) {
      vec sum = {0};
      for (int64_t j = 0; j < width; ++j) sum += matrix[(j * width + i) * LANES] * AT(from + dofs[j] * stride + c);
      PUT(to + dofs[i] * stride + c) += weight * sum;
    }
}

/* Adds a loaded block's J times `count` directions to `to`. Both arrays have a padded row for each unknown. The
   kernel runs once for each direction, or for each unknown of an element if those are fewer. */
HELPER void add_block_products(const batch *b, kernel *f, block *k, const double *u, const double *past,
                               const double *constants, int64_t count, int64_t stride, const double *from,
                               double *to) {
  int64_t width = b->width;
  gather(b, k, u, k->u);
  gather_pasts(b, k, past);
  if (width < count) {
    element_matrices(f, k, width, constants);
    for (int l = 0; l < k->filled; ++l) add_element_product(b, k, l, stride, from, to);
    return;
  }
  const int32_t *dofs[LANES];
  EACH_LANE dofs[l] = b->dofs + k->entity[l] * width;
  for (int64_t c = 0; c < count; ++c) {
    for (int64_t i = 0; i < width; ++i) SET_LANES(k->direction[i], from[dofs[l][i] * stride + c]);
    call(f, k, k->A, width, constants);
    for (int l = 0; l < k->filled; ++l)
      for (int64_t i = 0; i < width; ++i)
        to[dofs[l][i] * stride + c] += b->weights[k->entity[l]] * LANE(k->A[i], l);
  }
}
