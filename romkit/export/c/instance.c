/* An instance, and what steady and unsteady models share. */

/* A bound that went through a logarithm or a file still counts as inside. */
#define SLACK 1e-12

/* An answer goes to `row` first, and to the caller only if it has converged. */
struct model_instance {
  solver solver;
  int extrapolate, is_running;
  const model_input *refused;
  const char *note;
  double row[1 + 2 * MODEL_OUTPUTS];
#if STEADY
  double *coordinates;
#endif
};

const char *model_message(model_status status) {
  switch (status) {
    case MODEL_OK: return "solved";
    case MODEL_NOT_CONVERGED: return "the iteration did not converge";
    case MODEL_NO_ROOT: return "the residual is least there, but is not zero: there may be no solution";
    case MODEL_NO_MEMORY: return "out of memory";
    case MODEL_BAD_TIME: return "the times must start at the trained initial time, and increase";
    case MODEL_PAST_HISTORY: return "the time is past the end of the model's data";
    case MODEL_OTHER_STEP: return "this model takes only steps of the trained lengths";
    case MODEL_OUT_OF_RANGE: return "an input is outside its trained range, or is not finite";
    case MODEL_NOT_STARTED: return "no run has been started";
  }
  return "no such status";
}

void model_free(model_instance *it) {
  if (!it) return;
#if STEADY
  free(it->coordinates);
#endif
  close_solver(&it->solver), free(it);
}

model_instance *model_new(int extrapolate) {
  model_instance *it = calloc(1, sizeof *it);
  int has_memory = it && open_solver(&it->solver, &this_rom);
#if STEADY
  has_memory = has_memory && (it->coordinates = new_numbers(this_rom.residual->width));
#endif
  if (!has_memory) return model_free(it), NULL;
  it->extrapolate = extrapolate;
  return it;
}

const model_input *model_refused(const model_instance *it) { return it->refused; }

const char *model_note(const model_instance *it) { return it->note ? it->note : ""; }

static const char *note_on(int status, int doubt) {
  if (status == NOT_FINITE) return "the residual is not finite: a root, a power or a logarithm has no value there";
  switch (status == SOLVED ? doubt : NO_DOUBT) {
    case UNTRAINED_STEP: return "the errors are unknown: a step is outside the step_range of the model's training";
    case HALVED_STEP: return "the errors are unknown: a step had to be halved to converge";
    case AFTER_THE_END: return "the errors are unknown: the time is after the trained end";
    case NEW_STATE: return "the errors are unknown: the run has left the states that training saw";
  }
  return "";
}

int model_accepts(const model_instance *it, const model_input *input, double value) {
  double low = input->low - SLACK * fabs(input->low), high = input->high + SLACK * fabs(input->high);
  return (low <= value && value <= high) || (it->extrapolate && isfinite(value));
}

/* Whether it accepts these `values` of the inputs from `first` to `end`. */
static int accepts(model_instance *it, int first, int end, const double *values) {
  for (const model_input *input = model_inputs + first; input < model_inputs + end; ++input, ++values)
    if (!model_accepts(it, input, *values)) return it->refused = input, 0;
  return 1;
}

/* Where the runtime puts `size` outputs and their errors in a `table`. */
static results results_in(double *table, int64_t size) { return (results){table + 1 + size, table + 1, table, NULL}; }

static model_status hand_over(model_instance *it, int status, results found, int64_t size, double *outputs,
                              double *errors, double *field_error) {
  it->note = note_on(status, status == SOLVED ? (int)*it->solver.reading.doubt : NO_DOUBT);
  if (status == SOLVED && outputs) copy(size, found.values, outputs);
  if (status == SOLVED && errors) copy(size, found.errors, errors);
  if (status == SOLVED && field_error) *field_error = *found.field_error;
  return status == NOT_FINITE ? MODEL_NOT_CONVERGED : (model_status)status;
}
