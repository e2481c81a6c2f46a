/* Solves the model once:  cc -O2 model.c example.c -lm && ./a.out name=value ...
   It prints a line `name value` for each number of each output; with --errors, its estimated error too.
   --extrapolate allows values outside the trained ranges. */
#if UNSTEADY
/* A signal takes one number, or one for each step between commas. times=0,1,2 gives other times. */
#endif
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

#define INPUTS (MODEL_PARAMETERS + MODEL_SIGNALS)

/* The text of each input's value, and then that of the times. */
typedef struct {
  const char *values[INPUTS + 1];
  int with_errors, extrapolate;
} arguments;

static int refuse(const char *name, const char *reason) {
  fprintf(stderr, "error: %s %s\n", name, reason);
  return 2;
}

static int assigns(const char *word, const char *name) {
  return !strncmp(word, name, strlen(name)) && strrchr(word, '=') == word + strlen(name);
}

/* Returns an exit status. */
static int read_arguments(char **words, arguments *given) {
  for (; *words; ++words) {
    int i = 0;
    while (i < INPUTS && !assigns(*words, model_inputs[i].name)) ++i;
    int is_known = i < INPUTS;
#if UNSTEADY
    is_known = is_known || assigns(*words, "times");
#endif
    if (!strcmp(*words, "--errors")) given->with_errors = 1;
    else if (!strcmp(*words, "--extrapolate")) given->extrapolate = 1;
    else if (!is_known) return refuse(*words, "is not name=value for an input of this model");
    else if (given->values[i]) return refuse(*words, "gives an input a second value");
    else given->values[i] = strrchr(*words, '=') + 1;
  }
  int status = 0;
  for (int i = 0; i < INPUTS; ++i)
    if (!given->values[i]) status = refuse(model_inputs[i].name, "is missing");
  return status;
}

/* Reads exactly `count` numbers between commas, and puts them `stride` apart. */
static int read_numbers(const char *text, int count, int stride, double *out) {
  for (int i = 0; i < count; ++i) {
    char *end;
    out[i * stride] = strtod(text, &end);
    if (end == text || *end != (i + 1 < count ? ',' : '\0')) return 0;
    text = end + 1;
  }
  return 1;
}

/* Returns an exit status. */
static int report(const model_instance *it, model_status status) {
  if (status == MODEL_OUT_OF_RANGE) {
    const model_input *input = model_refused(it);
    fprintf(stderr, "error: %s is outside the trained range [%g, %g]\n", input->name, input->low, input->high);
  } else if (status != MODEL_OK) {
    fprintf(stderr, "error: %s\n", model_message(status));
  }
  if (*model_note(it)) fprintf(stderr, "note: %s\n", model_note(it));
  return status == MODEL_OK ? 0 : status <= MODEL_NO_MEMORY ? 1 : 2;
}

static void print(const arguments *given, const model_output *output, const char *step, double value, double error) {
  printf("%s%s%s %.17g", output->name, step, output->index, value);
  if (given->with_errors) printf(" %.3g", error);
  printf("\n");
}

#if STEADY
static int solve(model_instance *it, const arguments *given, const double *parameters) {
  static double outputs[MODEL_OUTPUTS + 1], errors[MODEL_OUTPUTS + 1];
  int status = report(it, model_solve(it, parameters, outputs, errors, NULL));
  for (int i = 0; !status && i < MODEL_OUTPUTS; ++i) print(given, model_outputs + i, "", outputs[i], errors[i]);
  return status;
}
#endif
#if UNSTEADY
/* The `memory` has a row for each step, and one more. Returns an exit status. */
static int solve_in(model_instance *it, const arguments *given, const double *parameters, int steps, double *memory) {
  double *times = memory, *signals = times + steps + 1;
  double *outputs = signals + steps * MODEL_SIGNALS, *errors = outputs + steps * MODEL_OUTPUTS;
  if (!given->values[INPUTS]) memcpy(times, model_times, sizeof model_times);
  else if (!read_numbers(given->values[INPUTS], steps + 1, 1, times)) return refuse("times", "needs numbers");
  for (int i = 0; i < MODEL_SIGNALS; ++i) {
    const char *text = given->values[MODEL_PARAMETERS + i];
    int count = strchr(text, ',') ? steps : 1;
    if (!read_numbers(text, count, MODEL_SIGNALS, signals + i))
      return refuse(model_inputs[MODEL_PARAMETERS + i].name, "needs one number, or one for each step");
    for (int k = count; k < steps; ++k) signals[k * MODEL_SIGNALS + i] = signals[i];
  }
  int status = report(it, model_solve(it, parameters, steps, times, signals, outputs, errors, NULL));
  for (int i = -1; !status && i < MODEL_OUTPUTS; ++i)
    for (int k = 0, at = i; k < steps; ++k, at += MODEL_OUTPUTS) {
      char step[16];
      snprintf(step, sizeof step, "[%d]", k);
      if (i < 0) print(given, &(model_output){"time", ""}, step, times[k + 1], 0);
      else print(given, model_outputs + i, step, outputs[at], errors[at]);
    }
  return status;
}

static int solve(model_instance *it, const arguments *given, const double *parameters) {
  int steps = given->values[INPUTS] ? 0 : MODEL_STEPS;
  for (const char *each = given->values[INPUTS]; each && *each; ++each) steps += *each == ',';
  double *memory = calloc(steps + 1, (1 + MODEL_SIGNALS + 2 * MODEL_OUTPUTS) * sizeof(double));
  int status = memory ? solve_in(it, given, parameters, steps, memory) : report(it, MODEL_NO_MEMORY);
  free(memory);
  return status;
}
#endif

int main(int count, char **words) {
  arguments given = {{NULL}, 0, 0};
  double parameters[MODEL_PARAMETERS + 1] = {0};
  int status = read_arguments(words + (count > 0), &given);
  for (int i = 0; !status && i < MODEL_PARAMETERS; ++i)
    if (!read_numbers(given.values[i], 1, 1, parameters + i)) status = refuse(model_inputs[i].name, "needs a number");
  if (status) return status;
  model_instance *it = model_new(given.extrapolate);
  status = it ? solve(it, &given, parameters) : report(it, MODEL_NO_MEMORY);
  model_free(it);
  return status;
}
