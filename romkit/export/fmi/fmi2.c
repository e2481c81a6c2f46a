/* The functions of FMI 2.0 for Co-Simulation. Its Booleans, statuses and kinds are ints. */

#ifdef FMI2_FUNCTION_PREFIX
#define FMI(name) JOINED(FMI2_FUNCTION_PREFIX, fmi2##name)
#else
#define FMI(name) fmi2##name
#endif

typedef void logger2(void *environment, const char *instance, int status, const char *category,
                     const char *format, ...);
typedef struct {
  logger2 *logger;
  void *(*allocate)(size_t, size_t);
  void (*release)(void *);
  void (*step_finished)(void *, int);
  void *environment;
} callbacks;

enum { CO_SIMULATION = 1, LAST_SUCCESSFUL_TIME = 2, TERMINATED = 3 };

static void log_message(const unit *it, int status, const char *text) {
  if (it->logger) ((logger2 *)it->logger)(it->environment, it->name, status, category_of(status), "%s", text);
}

EXPORT const char *FMI(GetTypesPlatform)(void) { return "default"; }
EXPORT const char *FMI(GetVersion)(void) { return "2.0"; }

EXPORT unit *FMI(Instantiate)(const char *name, int kind, const char *token, const char *resources,
                              const callbacks *given, int is_visible, int is_logging) {
  unit *it = new_unit(name, token, given ? given->environment : NULL, given ? (void (*)(void))given->logger : NULL);
  if (it && kind != CO_SIMULATION) return fail(it, "this unit is for Co-Simulation"), free_unit(it), NULL;
  return it;
}

EXPORT void FMI(FreeInstance)(unit *it) { free_unit(it); }
EXPORT int FMI(SetDebugLogging)(unit *it, int is_on, size_t count, const char *const *categories) { return FINE; }

EXPORT int FMI(SetupExperiment)(unit *it, int has_tol, double tol, double start, int has_stop, double stop) {
  return it->state[CLOCK] = start, FINE;
}

EXPORT int FMI(EnterInitializationMode)(unit *it) { return FINE; }
EXPORT int FMI(ExitInitializationMode)(unit *it) { return begin(it); }
EXPORT int FMI(DoStep)(unit *it, double time, double step, int is_final) { return do_step(it, time, step); }
EXPORT int FMI(Terminate)(unit *it) { return FINE; }
EXPORT int FMI(Reset)(unit *it) { return reset(it), FINE; }

EXPORT int FMI(GetReal)(unit *it, const unsigned *references, size_t count, double *values) {
  return exchange(it, references, count, count, values, NULL);
}

EXPORT int FMI(SetReal)(unit *it, const unsigned *references, size_t count, const double *values) {
  return exchange(it, references, count, count, NULL, values);
}

#define NO_VARIABLES(name) \
  EXPORT int FMI(name)(unit *it, const unsigned *references, size_t count, void *values) { \
    return no_variables(it, count); \
  }
NO_VARIABLES(GetInteger) NO_VARIABLES(GetBoolean) NO_VARIABLES(GetString)
NO_VARIABLES(SetInteger) NO_VARIABLES(SetBoolean) NO_VARIABLES(SetString)

EXPORT int FMI(GetFMUstate)(unit *it, void **saved) { return save(it, saved); }
EXPORT int FMI(SetFMUstate)(unit *it, void *saved) { return restore(it, saved); }
EXPORT int FMI(FreeFMUstate)(unit *it, void **saved) { return free_saved(saved); }
EXPORT int FMI(SerializedFMUstateSize)(unit *it, void *saved, size_t *size) { return *size = saved_size(it), FINE; }

EXPORT int FMI(SerializeFMUstate)(unit *it, void *saved, char *bytes, size_t size) {
  return serialise(it, saved, bytes, size);
}

EXPORT int FMI(DeSerializeFMUstate)(unit *it, const char *bytes, size_t size, void **saved) {
  return deserialise(it, bytes, size, saved);
}

EXPORT int FMI(GetRealStatus)(unit *it, int kind, double *value) {
  return kind == LAST_SUCCESSFUL_TIME ? (*value = it->state[CLOCK], FINE) : DISCARD;
}

EXPORT int FMI(GetBooleanStatus)(unit *it, int kind, int *value) {
  return kind == TERMINATED ? (*value = 0, FINE) : DISCARD;
}

EXPORT int FMI(GetStatus)(unit *it, int kind, int *value) { return DISCARD; }
EXPORT int FMI(GetIntegerStatus)(unit *it, int kind, int *value) { return DISCARD; }
EXPORT int FMI(GetStringStatus)(unit *it, int kind, const char **value) { return DISCARD; }

/* These read only their first argument. */
#define UNSUPPORTED(name) EXPORT int FMI(name)(unit *it) { return unsupported(it); }
UNSUPPORTED(GetDirectionalDerivative) UNSUPPORTED(SetRealInputDerivatives) UNSUPPORTED(GetRealOutputDerivatives)
UNSUPPORTED(CancelStep)
