/* What worker.js calls. It follows model.c in one file. */
#define EXPORTED(name) __attribute__((export_name(#name))) name

static model_instance *page;

double *EXPORTED(allocate)(int count) { return new_numbers(count); }

const char *EXPORTED(message)(int status) { return model_message((model_status)status); }

/* The `inputs` are the parameters, and a row of signals for each step. The `table` gets the field's error, and
   then all errors and all outputs. */
int EXPORTED(solve)(const double *inputs, double *table) {
  if (!page && !(page = model_new(0))) return MODEL_NO_MEMORY;
#if STEADY
  return model_solve(page, inputs, table + 1 + MODEL_OUTPUTS, table + 1, table);
#endif
#if UNSTEADY
  return model_solve(page, inputs, MODEL_STEPS, model_times, inputs + MODEL_PARAMETERS,
                     table + 1 + MODEL_STEPS * MODEL_OUTPUTS, table + 1, table);
#endif
}

#ifdef HAS_PICTURE
static instant solved_step(int step) {
#if STEADY
  return instant_in(this_rom.residual, page->solver.row);
#endif
#if UNSTEADY
  const double *row = page->solver.path.rows;
  while (!row[0] || step--) row += row_length(this_rom.residual, pasts_of(&this_rom));
  return instant_in(this_rom.residual, row);
#endif
}

/* The position and the fields at each point, in a step of the last solve. The `matrix` gives their operands. */
int EXPORTED(draw)(const float *matrix, int step, double *values) {
  static double *memory;
  if (!memory && !(memory = new_numbers(expression_room(&this_picture)))) return MODEL_NO_MEMORY;
  arena scratch = {aligned(memory), 0};
  instant at = solved_step(step);
  double *operands = take(&scratch, this_picture.count * this_picture.operands);
  project_float(this_picture.count * this_picture.operands, this_rom.residual->width, matrix, at.a, operands);
  at_operands(&this_picture, operands, NULL, at.constants, values, scratch);
  return MODEL_OK;
}
#endif
