/* Runs pointwise kernels and laws on the arrays of points.py and laws.py. */
#include "local.h"

/* Evaluates `f` at `count` points, for each of several cases. */
int64_t evaluate(kernel *f, const widths *w, int64_t count, int64_t cases, const double *u, int64_t u_stride,
                 const double *direction, int64_t direction_stride, const double *past, int64_t past_stride,
                 const double *constants, int64_t constants_stride, const double *data, int64_t data_stride,
                 double *out) {
  double *memory = new_numbers(point_block_room(w, w->out));
  if (!memory) return -1;
  block k = point_block_in(aligned(memory), w);
  for (int64_t i = 0; i < cases; ++i)
    for (int64_t at = 0; at < count; at += LANES) {
      load_rows(u + i * u_stride, w->u, at, count, k.u);
      load_rows(direction + i * direction_stride, w->direction, at, count, k.direction);
      load_rows(past + i * past_stride, w->past, at, count, k.past);
      load_rows(data + i * data_stride, w->data, at, count, k.data);
      call(f, &k, k.A, w->out, constants + i * constants_stride);
      store_rows(k.A, w->out, at, count, out + i * count * w->out);
    }
  free(memory);
  return 0;
}

/* Solves for the local unknowns at each point, then evaluates the response and the new state. */
int64_t respond(kernel *start, kernel *residual, kernel *update, const widths *w, int64_t bracketed,
                int64_t count, const double *strain, const double *state, const double *data,
                const double *constants, double *unknowns, double *stress, double *new_state) {
  const response law = {start, residual, update, bracketed};
  double *memory = new_numbers(point_block_room(w, response_size(w)));
  if (!memory) return -1;
  block k = point_block_in(aligned(memory), w);
  for (int64_t at = 0; at < count; at += LANES) {
    load_rows(strain, w->u, at, count, k.u);
    load_rows(state, w->past, at, count, k.past);
    load_rows(data, w->data, at, count, k.data);
    respond_block(&law, w, &k, constants);
    store_rows(k.direction, w->direction, at, count, unknowns);
    store_rows(k.A, w->out, at, count, stress);
    store_rows(k.A + w->out, w->past, at, count, new_state);
  }
  free(memory);
  return 0;
}
