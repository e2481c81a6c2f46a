static int accepts_signals(model_instance *it, const double *signals) {
  return accepts(it, MODEL_PARAMETERS, MODEL_PARAMETERS + MODEL_SIGNALS, signals);
}

model_status model_solve(model_instance *it, const double *parameters, int steps, const double *times,
                         const double *signals, double *outputs, double *errors, double *field_error) {
  solver *s = &it->solver;
  int64_t first_refused, size = (int64_t)steps * MODEL_OUTPUTS;
  int status = check_times(this_rom.schedule, steps, times, &first_refused);
  if (status != SOLVED) return (model_status)status;
  if (!accepts(it, 0, MODEL_PARAMETERS, parameters)) return MODEL_OUT_OF_RANGE;
  for (int64_t k = 0; MODEL_SIGNALS > 0 && k < steps; ++k)
    if (!accepts_signals(it, signals + k * MODEL_SIGNALS)) return MODEL_OUT_OF_RANGE;
  double *table = new_numbers(1 + 3 * size);
  if (!table) return MODEL_NO_MEMORY;
  results found = results_in(table, size);
  found.changes = table + 1 + 2 * size;
  it->is_running = 0;
  status = march(s, parameters, steps, times, signals, this_rom.schedule->tol, NULL);
  if (status == SOLVED) read_path(&this_rom, &s->reading, s->path.rows, s->path.count, 0, &found, s->work.scratch);
  model_status result = hand_over(it, status, found, size, outputs, errors, field_error);
  free(table);
  return result;
}

model_status model_start(model_instance *it, const double *parameters, const double *signals, double *outputs) {
  solver *s = &it->solver;
  int is_read = outputs && (signals || MODEL_SIGNALS == 0);
  if (!accepts(it, 0, MODEL_PARAMETERS, parameters) || (is_read && !accepts_signals(it, signals)))
    return MODEL_OUT_OF_RANGE;
  start_run(s, parameters);
  it->is_running = 1;
  if (!is_read) return MODEL_OK;
  copy(MODEL_SIGNALS, signals, s->work.constants + INPUT_SLOTS + MODEL_PARAMETERS);
  return (model_status)read_initial_state(s, &initial_outputs, outputs);
}

model_status model_step(model_instance *it, double step, const double *signals, double *outputs, double *errors,
                        double *field_error) {
  if (!it->is_running) return MODEL_NOT_STARTED;
  if (!accepts_signals(it, signals)) return MODEL_OUT_OF_RANGE;
  results found = results_in(it->row, MODEL_OUTPUTS);
  int status = take_step(&it->solver, step, signals, found);
  return hand_over(it, status, found, MODEL_OUTPUTS, outputs, errors, field_error);
}

double model_time(const model_instance *it) { return it->is_running ? *it->solver.course.time : model_times[0]; }

double model_usual_step(const model_instance *it) { return usual_step(this_rom.schedule, model_time(it)); }

/* The last number says whether there is a run. */
int model_state_size(const model_instance *it) { return (int)it->solver.size + 1; }

void model_save(const model_instance *it, double *state) {
  if (it->is_running) copy(it->solver.size, it->solver.state, state);
  else clear(it->solver.size, state);
  state[it->solver.size] = it->is_running;
}

void model_restore(model_instance *it, const double *state) {
  copy(it->solver.size, state, it->solver.state);
  it->is_running = state[it->solver.size] != 0;
}
