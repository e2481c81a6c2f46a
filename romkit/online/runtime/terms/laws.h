/* Laws with internal variables, at their sampled points. */
#pragma once
#include "local.h"
#include "../algebra/products.h"
#include "timeline.h"

/* All arrays have a row of `count` points for each component, and `count` is padded. The strains are in the local
   vector from `offset` on. The law's share of the memory, from `first` on, has the state and then z. */
typedef struct {
  int64_t count, offset, first;
  const widths *widths;
  const response *response;
  kernel *tangent;
  const double *weights, *data, *initial;
  const timeline *timeline;
} law;

static void start_law(const law *L, double *memory) {
  for (int64_t s = 0; s < L->widths->past + L->widths->direction; ++s)
    for (int64_t i = 0; i < L->count; ++i)
      memory[L->first + s * L->count + i] = s < L->widths->past ? L->initial[s] : 0;
}

HELPER void load_components(const law *L, const double *from, int64_t width, vec *to) {
  for (int64_t i = 0; i < width; ++i) to[i] = AT(from + i * L->count);
}

HELPER void store_components(const law *L, const vec *from, int64_t width, double *to) {
  for (int64_t i = 0; i < width; ++i) PUT(to + i * L->count) = from[i];
}

static void load_points(const law *L, const moment *now, int64_t at, const double *u, const double *memory,
                        block *k) {
  EACH_LANE k->entity[l] = (int32_t)(at + l);
  load_components(L, u + L->offset + at, L->widths->u, k->u);
  load_components(L, memory + L->first + at, L->widths->past, k->past);
  if (L->widths->data) load_components(L, L->data + at, L->widths->data, k->data);
  vary(now, k->entity, k->data);
  k->weights = AT(L->weights + at);
}

static int64_t law_room(const law *L) {
  int64_t z = L->widths->direction, both = L->widths->u + z;
  return point_block_room(L->widths, larger(response_size(L->widths), both * both + z * z + z));
}

/* The weighted responses to the local vector u. The `memory` becomes `after`, which may be the same array. */
static void respond(const law *L, const double *constants, const double *u, const double *memory, double *after,
                    double *out, arena scratch) {
  const widths *w = L->widths;
  block k = point_block_in(rest(scratch), w);
  moment now = moment_of(L->timeline, constants);
  for (int64_t at = 0; at < L->count; at += LANES) {
    load_points(L, &now, at, u, memory, &k);
    respond_block(L->response, w, &k, constants);
    for (int64_t i = 0; i < w->out; ++i) PUT(out + i * L->count + at) = k.weights * k.A[i];
    store_components(L, k.A + w->out, w->past, after + L->first + at);
    store_components(L, k.direction, w->direction, after + L->first + w->past * L->count + at);
  }
}

/* The weighted consistent tangent of a loaded block, whose z is in `after`. It is left in A, in rows as long as
   the strain and z together. By the implicit function theorem, z follows the strain so that g stays zero. */
static void find_moduli(const law *L, const double *constants, const double *after, int64_t at, block *k) {
  int64_t size = L->widths->u, z = L->widths->direction, both = size + z;
  vec *D = k->A, *inner = D + both * both, *rate = inner + z * z;
  load_components(L, after + L->first + L->widths->past * L->count + at, z, k->direction);
  call(L->tangent, k, D, both * both, constants);
  for (int64_t j = 0; j < size; ++j) {
    for (int64_t i = 0; i < z; ++i) {
      memcpy(inner + i * z, D + (size + i) * both + size, z * sizeof(vec));
      rate[i] = D[(size + i) * both + j];
    }
    solve_lanes(z, inner, rate);
    for (int64_t i = 0; i < size; ++i) {
      for (int64_t c = 0; c < z; ++c) D[i * both + j] -= D[i * both + size + c] * rate[c];
      D[i * both + j] *= k->weights;
    }
  }
}

/* Sets the law's rows of `to` to the moduli, or their transpose, times its rows of `from`. A row has `stride`
   numbers, which is one or padded. The law has just responded to u. */
static void apply_moduli(const law *L, const double *constants, const double *u, const double *memory,
                         const double *after, int transposed, int64_t stride, const double *from, double *to,
                         arena scratch) {
  int64_t size = L->widths->u, both = size + L->widths->direction, next = L->count * stride;
  int64_t row = transposed ? 1 : both, column = transposed ? both : 1;
  block k = point_block_in(rest(scratch), L->widths);
  moment now = moment_of(L->timeline, constants);
  for (int64_t at = 0; at < L->count; at += LANES) {
    load_points(L, &now, at, u, memory, &k);
    find_moduli(L, constants, after, at, &k);
    for (int64_t i = 0, first = (L->offset + at) * stride; i < size; ++i)
      for (int64_t c = 0; c < LANES * stride; c += LANES) {
        vec sum = {0};
        for (int64_t j = 0; j < size; ++j) {
          const vec *moduli = k.A + i * row + j * column;
          sum += (stride == 1 ? *moduli : V(LANE(*moduli, c / stride))) * AT(from + first + j * next + c);
        }
        PUT(to + first + i * next + c) = sum;
      }
  }
}
