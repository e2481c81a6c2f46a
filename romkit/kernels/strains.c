/* The strain operator B of a law on cells, and its transpose, for eight cells at a time. */
#include <stdint.h>
#include <string.h>

typedef double pack __attribute__((vector_size(64), aligned(64)));
typedef double stored __attribute__((vector_size(64), aligned(8)));

/* Mirrors `_Factors` in strains.py. The table is a CSR matrix with `operands` rows for each point. The
   geometry has `entries` non-zeros at each point, in the same places everywhere. */
typedef struct {
  int64_t count, points, size, operands, width, entries;
  const int32_t *starts, *columns, *into, *from;
  const double *table;
  const stored *geometry;
} factors;

/* (count, width) unknowns to (count, points, size) strains, for each of several cases. */
int64_t apply(const factors *restrict f, int64_t cases, const double *in, double *out) {
  const int64_t points = f->points, size = f->size, operands = f->operands, width = f->width;
  pack u[width], reference[operands], strain[size];
  for (int64_t i = 0; i < cases; ++i, in += f->count * width, out += f->count * points * size)
    for (int64_t at = 0; at < f->count; at += 8) {
      const int64_t filled = f->count - at < 8 ? f->count - at : 8;
      const stored *geometry = f->geometry + at / 8 * points * f->entries;
      for (int l = 0; l < 8; ++l)
        for (int64_t j = 0; j < width; ++j) u[j][l] = l < filled ? in[(at + l) * width + j] : 0;
      for (int64_t q = 0; q < points; ++q) {
        for (int64_t r = 0; r < operands; ++r) {
          /* Two sums, so that one addition need not wait for the other. */
          pack even = {0}, odd = {0};
          int j = f->starts[q * operands + r], end = f->starts[q * operands + r + 1];
          for (; j + 1 < end; j += 2)
            even += f->table[j] * u[f->columns[j]], odd += f->table[j + 1] * u[f->columns[j + 1]];
          if (j < end) even += f->table[j] * u[f->columns[j]];
          reference[r] = even + odd;
        }
        memset(strain, 0, sizeof strain);
        for (int64_t j = 0; j < f->entries; ++j) strain[f->into[j]] += *geometry++ * reference[f->from[j]];
        for (int l = 0; l < filled; ++l)
          for (int64_t k = 0; k < size; ++k) out[((at + l) * points + q) * size + k] = strain[k][l];
      }
    }
  return 0;
}

/* The transpose of `apply`. */
int64_t transpose(const factors *restrict f, int64_t cases, const double *in, double *out) {
  const int64_t points = f->points, size = f->size, operands = f->operands, width = f->width;
  pack force[width], reference[operands], stress[points * size];
  for (int64_t i = 0; i < cases; ++i, in += f->count * points * size, out += f->count * width)
    for (int64_t at = 0; at < f->count; at += 8) {
      const int64_t filled = f->count - at < 8 ? f->count - at : 8;
      const stored *geometry = f->geometry + at / 8 * points * f->entries;
      for (int l = 0; l < 8; ++l)
        for (int64_t k = 0; k < points * size; ++k) stress[k][l] = l < filled ? in[(at + l) * points * size + k] : 0;
      memset(force, 0, sizeof force);
      for (int64_t q = 0; q < points; ++q) {
        memset(reference, 0, sizeof reference);
        for (int64_t j = 0; j < f->entries; ++j) reference[f->from[j]] += *geometry++ * stress[q * size + f->into[j]];
        for (int64_t r = 0; r < operands; ++r) {
          const pack value = reference[r];
          for (int j = f->starts[q * operands + r], end = f->starts[q * operands + r + 1]; j < end; ++j)
            force[f->columns[j]] += f->table[j] * value;
        }
      }
      for (int l = 0; l < filled; ++l)
        for (int64_t j = 0; j < width; ++j) out[(at + l) * width + j] = force[j][l];
    }
  return 0;
}
