/* A reduced model, written by `romkit export`. It needs only libm. Its functions report a failure by a status, and
   never abort. Instances share nothing, so each thread may have its own. */
#ifndef MODEL_H
#define MODEL_H
#ifdef __cplusplus
extern "C" {
#endif

/* The lengths of the arrays. Each component of a vector counts. */
#define MODEL_PARAMETERS @PARAMETERS@
#define MODEL_SIGNALS @SIGNALS@
#define MODEL_OUTPUTS @OUTPUTS@

/* The parameters and then the signals, with their trained ranges; and the outputs. A NULL name ends each list. */
typedef struct { const char *name; double low, high; } model_input;
typedef struct { const char *name, *index; } model_output;
extern const model_input model_inputs[];
extern const model_output model_outputs[];

typedef enum {
  MODEL_OK, MODEL_NOT_CONVERGED, MODEL_NO_ROOT, MODEL_NO_MEMORY, MODEL_BAD_TIME, MODEL_PAST_HISTORY,
  MODEL_OTHER_STEP, MODEL_OUT_OF_RANGE, MODEL_NOT_STARTED
} model_status;
const char *model_message(model_status status);

/* NULL if there is no memory. Unless it may `extrapolate`, it refuses an input outside its range. */
typedef struct model_instance model_instance;
model_instance *model_new(int extrapolate);
void model_free(model_instance *it);
/* Whether it takes this value for one of `model_inputs`. */
int model_accepts(const model_instance *it, const model_input *input, double value);
/* The input that caused the last MODEL_OUT_OF_RANGE. */
const model_input *model_refused(const model_instance *it);
/* Why the errors of the last solve or step are NaN, or what kept it from converging; or else "". */
const char *model_note(const model_instance *it);

/* Below, `errors` get the estimated absolute error of each of the `outputs`, and `field_error` the relative one of
   the field. Any of the three may be NULL. After a failure, they are as they were. */
#if STEADY
model_status model_solve(model_instance *it, const double *parameters, double *outputs, double *errors,
                         double *field_error);
#endif
#if UNSTEADY

/* The trained times: the initial one, and the end of each step. Steps of other lengths need MODEL_ANY_STEP. */
#define MODEL_STEPS @STEPS@
#define MODEL_ANY_STEP @ANY_STEP@
extern const double model_times[MODEL_STEPS + 1];

/* A whole run through `steps` + 1 `times`. `signals`, `outputs` and `errors` have a row for each step. */
model_status model_solve(model_instance *it, const double *parameters, int steps, const double *times,
                         const double *signals, double *outputs, double *errors, double *field_error);

/* A run, step by step. `model_start` gives the `outputs` of the initial state, if it gets `signals` for those. A step
   that fails leaves the run where it was. `model_solve` ends the run. */
model_status model_start(model_instance *it, const double *parameters, const double *signals, double *outputs);
model_status model_step(model_instance *it, double step, const double *signals, double *outputs, double *errors,
                        double *field_error);
/* The time of the run, and the length of the trained step that goes on from there. */
double model_time(const model_instance *it);
double model_usual_step(const model_instance *it);

/* All that a run depends on, as so many numbers. Any instance can go on from them. */
int model_state_size(const model_instance *it);
void model_save(const model_instance *it, double *state);
void model_restore(model_instance *it, const double *state);
#endif

#ifdef __cplusplus
}
#endif
#endif
