/* A Co-Simulation unit, as FMI 2 and FMI 3 share it. TOKEN, EXTRAPOLATE, `starts` and `variables` come before. */

#define INPUTS (MODEL_PARAMETERS + MODEL_SIGNALS)

/* The state is all numbers. The variables come first, and the model's own run last. The CLOCK is the simulator's. The
   outputs are those of the inputs if the unit IS_CURRENT. The simulator is AHEAD of the model by some time, over
   which each signal has had its MEAN. Its clock's round-off may have added up to the BLUR. The model has PASSED so
   many of its trained times, and HAS_WARNED once its errors are unknown. */
enum {
  FIRST_OUTPUT = INPUTS, FIRST_ERROR = FIRST_OUTPUT + MODEL_OUTPUTS, FIELD_ERROR = FIRST_ERROR + MODEL_OUTPUTS,
  CLOCK, IS_CURRENT, IS_RUNNING, AHEAD, BLUR, PASSED, HAS_WARNED, FIRST_MEAN, FIRST_OF_RUN = FIRST_MEAN + MODEL_SIGNALS
};
/* The statuses of both standards. */
enum { FINE = 0, WARNING = 1, DISCARD = 2, FAULT = 3 };
/* Two times are the same if they differ by this share of a step; or by round-off, up to that share. */
#define SAME_TIME 1e-6
#define MOST_BLUR 1e-2

typedef struct unit {
  model_instance *model;
  char *name;
  void *environment;
  void (*logger)(void);
  size_t size;
  double *state;
} unit;

/* Each standard has its own. */
static void log_message(const unit *it, int status, const char *text);

static int fail(const unit *it, const char *text) { return log_message(it, FAULT, text), FAULT; }

static int refuse_input(const unit *it, const model_input *input) {
  char text[400];
  snprintf(text, sizeof text, "%.200s = %.12g is outside the trained range [%.12g, %.12g]", input->name,
           it->state[input - model_inputs], input->low, input->high);
  return fail(it, text);
}

static int check(const unit *it, model_status status) {
  if (status == MODEL_OUT_OF_RANGE) return refuse_input(it, model_refused(it->model));
  int has_note = status == MODEL_NOT_CONVERGED && *model_note(it->model);
  return status == MODEL_OK ? FINE : fail(it, has_note ? model_note(it->model) : model_message(status));
}

static const char *category_of(int status) {
  return status == WARNING ? "logStatusWarning" : status == DISCARD ? "logStatusDiscard" : "logStatusError";
}

static void reset(unit *it) {
  memset(it->state, 0, it->size * sizeof(double));
  memcpy(it->state, starts, sizeof starts);
#if UNSTEADY
  it->state[CLOCK] = model_times[0];
#endif
}

static void free_unit(unit *it) {
  if (it) model_free(it->model), free(it->name), free(it->state), free(it);
}

/* NULL if that fails. */
static unit *new_unit(const char *name, const char *token, void *environment, void (*logger)(void)) {
  unit made = {NULL, (char *)(name = name ? name : ""), environment, logger, FIRST_OF_RUN, NULL};
  if (!token || strcmp(token, TOKEN)) return fail(&made, "the description is that of another model"), NULL;
  unit *it = malloc(sizeof *it);
  if (!it) return check(&made, MODEL_NO_MEMORY), NULL;
  *it = made, it->model = model_new(EXTRAPOLATE), it->name = malloc(strlen(name) + 1);
#if UNSTEADY
  it->size += it->model ? model_state_size(it->model) : 0;
#endif
  it->state = malloc(it->size * sizeof(double));
  if (!it->model || !it->name || !it->state) return check(&made, MODEL_NO_MEMORY), free_unit(it), NULL;
  memcpy(it->name, name, strlen(name) + 1);
  reset(it);
  return it;
}

#if STEADY
static int update_outputs(unit *it) {
  double *s = it->state;
  if (s[IS_CURRENT]) return FINE;
  int status = check(it, model_solve(it->model, s, s + FIRST_OUTPUT, s + FIRST_ERROR, s + FIELD_ERROR));
  s[IS_CURRENT] = status == FINE;
  return status;
}

static int go_on(unit *it, double step) { return (void)step, update_outputs(it); }
#endif
#if UNSTEADY
/* Before the run, they are those of the initial state. */
static int update_outputs(unit *it) {
  double *s = it->state;
  if (s[IS_CURRENT] || s[IS_RUNNING]) return FINE;
  int status = check(it, model_start(it->model, s, s + MODEL_PARAMETERS, s + FIRST_OUTPUT));
  s[IS_CURRENT] = status == FINE;
  return status;
}

static model_status take_step(unit *it, double step, const double *signals) {
  double *s = it->state;
  model_status status = model_step(it->model, step, signals, s + FIRST_OUTPUT, s + FIRST_ERROR, s + FIELD_ERROR);
  if (status == MODEL_OK && *model_note(it->model) && !s[HAS_WARNED]++) log_message(it, WARNING, model_note(it->model));
  return status;
}

static double slack_of(const unit *it, double step) { return SAME_TIME * step + fmin(it->state[BLUR], MOST_BLUR * step); }

/* One step of the scheme. Where the simulator misses a trained step or a trained time by round-off, it means that.
   A step that does not converge is discarded, so that the simulator may try a shorter one. */
static int take_any_step(unit *it, double step) {
  double *s = it->state, now = model_time(it->model), slack = slack_of(it, step), meant = model_usual_step(it->model);
  int next = (int)s[PASSED];
  while (next < MODEL_STEPS && model_times[next] < now + step - slack) ++next;
  if (fabs(model_times[next] - now - step) <= slack) meant = model_times[next] - now;
  /* The clock's round-off must not take a step out of the trained range. */
  double bounded = fmin(fmax(step, step_range[0]), step_range[1]);
  if (fabs(meant - step) > slack && bounded > 0 && bounded != step) meant = bounded;
  int is_meant = fabs(meant - step) <= slack;
  model_status status = take_step(it, is_meant ? meant : step, s + MODEL_PARAMETERS);
  if (status == MODEL_NOT_CONVERGED) return log_message(it, DISCARD, model_message(status)), DISCARD;
  if (status == MODEL_OK) s[PASSED] = next, s[BLUR] *= !is_meant;
  return check(it, status);
}

/* Lets some time pass in the model's present step, with the signals as they are. */
static void add_to_means(unit *it, double time) {
  double *s = it->state, share = time / (s[AHEAD] + time);
  for (int i = 0; i < MODEL_SIGNALS; ++i) {
    double *mean = s + FIRST_MEAN + i, value = s[MODEL_PARAMETERS + i];
    *mean = s[AHEAD] ? *mean + share * (value - *mean) : value;
  }
  s[AHEAD] += time;
}

/* Those of the model's own steps that end within this one, each with the means of the signals over it. */
static int take_own_steps(unit *it, double step) {
  double *s = it->state;
  /* A mean would hide a pulse that is out of range. */
  for (const model_input *input = model_inputs + MODEL_PARAMETERS; input->name; ++input)
    if (!model_accepts(it->model, input, s[input - model_inputs])) return refuse_input(it, input);
  while (step > 0) {
    double own = model_usual_step(it->model), missing = own - s[AHEAD], slack = slack_of(it, own);
    if (step < missing - slack) return add_to_means(it, step), FINE;
    add_to_means(it, missing);
    int status = check(it, take_step(it, own, s + FIRST_MEAN));
    if (status != FINE) return status;
    s[AHEAD] = 0, step -= missing;
    if (step <= slack) step = s[BLUR] = 0;
  }
  return FINE;
}

/* The model's time starts at its own initial time, and follows the lengths of the steps: a clock that shows the date
   has too few digits left for those. */
static int go_on(unit *it, double step) {
  it->state[BLUR] += 2 * DBL_EPSILON * (fabs(it->state[CLOCK]) + fabs(model_time(it->model)) + step);
  return MODEL_ANY_STEP ? take_any_step(it, step) : take_own_steps(it, step);
}
#endif

static int begin(unit *it) {
  int status = update_outputs(it);
  it->state[IS_RUNNING] = status == FINE;
  return status;
}

static int do_step(unit *it, double time, double step) {
  double *clock = it->state + CLOCK;
  if (!it->state[IS_RUNNING]) return check(it, MODEL_NOT_STARTED);
  if (!(step >= 0 && isfinite(step))) return fail(it, "a step needs a finite length, and cannot go back");
  if (!(fabs(time - *clock) <= SAME_TIME * step + 1e-12 * fabs(time)))
    return fail(it, "a step must start where the last one has ended; to go back, restore a state");
  int status = step > 0 ? go_on(it, step) : FINE;
  if (status == FINE) *clock = time + step;
  return status;
}

/* Reads or writes `length` numbers: those of the variables with `count` references. */
static int exchange(unit *it, const unsigned *references, size_t count, size_t length, double *to, const double *from) {
  size_t done = 0;
  for (size_t i = 0; i < count; ++i) {
    if (references[i] >= sizeof variables / sizeof *variables) return fail(it, "there is no such variable");
    size_t first = variables[references[i]][0], size = variables[references[i]][1];
    if (size > length - done) return fail(it, "the variables have more values than that");
    if (from && first >= INPUTS) return fail(it, "only inputs and parameters can be set");
#if UNSTEADY
    if (from && (int)first < MODEL_PARAMETERS && it->state[IS_RUNNING]) return fail(it, "a run keeps its parameters");
#endif
    if (to && first >= FIRST_OUTPUT && first < CLOCK && update_outputs(it) != FINE) return FAULT;
    if (to) memcpy(to + done, it->state + first, size * sizeof(double));
    if (from && memcmp(it->state + first, from + done, size * sizeof(double))) {
      memcpy(it->state + first, from + done, size * sizeof(double));
      it->state[IS_CURRENT] = 0;
    }
    done += size;
  }
  return done == length ? FINE : fail(it, "the variables have fewer values than that");
}

/* A saved state is the token and then the numbers, also when it is serialised. */
static size_t saved_size(const unit *it) { return sizeof TOKEN + it->size * sizeof(double); }

static int save(unit *it, void **saved) {
  if (!*saved && !(*saved = malloc(saved_size(it)))) return check(it, MODEL_NO_MEMORY);
#if UNSTEADY
  model_save(it->model, it->state + FIRST_OF_RUN);
#endif
  memcpy(*saved, TOKEN, sizeof TOKEN);
  memcpy((char *)*saved + sizeof TOKEN, it->state, it->size * sizeof(double));
  return FINE;
}

static int restore(unit *it, const void *saved) {
  if (!saved) return fail(it, "there is no state to restore");
  memcpy(it->state, (const char *)saved + sizeof TOKEN, it->size * sizeof(double));
#if UNSTEADY
  model_restore(it->model, it->state + FIRST_OF_RUN);
#endif
  return FINE;
}

static int free_saved(void **saved) {
  if (saved) free(*saved), *saved = NULL;
  return FINE;
}

static int serialise(const unit *it, const void *saved, void *bytes, size_t size) {
  if (!saved || size < saved_size(it)) return fail(it, "the state does not fit there");
  return memcpy(bytes, saved, saved_size(it)), FINE;
}

static int deserialise(const unit *it, const void *bytes, size_t size, void **saved) {
  if (size != saved_size(it) || memcmp(bytes, TOKEN, sizeof TOKEN)) return fail(it, "that is no state of this model");
  if (!(*saved = malloc(size))) return check(it, MODEL_NO_MEMORY);
  return memcpy(*saved, bytes, size), FINE;
}

static int unsupported(const unit *it) { return it ? fail(it, "this unit does not have that function") : FAULT; }

static int no_variables(const unit *it, size_t count) {
  return count ? fail(it, "all variables of this unit are real numbers in double precision") : FINE;
}

#if defined(_WIN32)
#define EXPORT __declspec(dllexport)
#elif defined(__GNUC__)
#define EXPORT __attribute__((visibility("default")))
#else
#define EXPORT
#endif
#define PASTE(a, b) a##b
#define JOINED(a, b) PASTE(a, b)

/* The standards fix the arguments, of which many are of no use here. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
