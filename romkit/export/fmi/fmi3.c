/* The functions of FMI 3.0 for Co-Simulation. Its statuses are ints. */

#ifdef FMI3_FUNCTION_PREFIX
#define FMI(name) JOINED(FMI3_FUNCTION_PREFIX, fmi3##name)
#else
#define FMI(name) fmi3##name
#endif

typedef void logger3(void *environment, int status, const char *category, const char *text);

static void log_message(const unit *it, int status, const char *text) {
  if (it->logger) ((logger3 *)it->logger)(it->environment, status, category_of(status), text);
}

EXPORT const char *FMI(GetVersion)(void) { return "3.0"; }

EXPORT unit *FMI(InstantiateCoSimulation)(const char *name, const char *token, const char *resources, bool is_visible,
                                          bool is_logging, bool has_events, bool may_return_early,
                                          const unsigned *intermediate, size_t count, void *environment,
                                          logger3 *logger, void (*update)(void)) {
  return new_unit(name, token, environment, (void (*)(void))logger);
}

EXPORT unit *FMI(InstantiateModelExchange)(void) { return NULL; }
EXPORT unit *FMI(InstantiateScheduledExecution)(void) { return NULL; }
EXPORT void FMI(FreeInstance)(unit *it) { free_unit(it); }
EXPORT int FMI(SetDebugLogging)(unit *it, bool is_on, size_t count, const char *const *categories) { return FINE; }

EXPORT int FMI(EnterInitializationMode)(unit *it, bool has_tol, double tol, double start, bool has_stop, double stop) {
  return it->state[CLOCK] = start, FINE;
}

EXPORT int FMI(ExitInitializationMode)(unit *it) { return begin(it); }
EXPORT int FMI(Terminate)(unit *it) { return FINE; }
EXPORT int FMI(Reset)(unit *it) { return reset(it), FINE; }

EXPORT int FMI(DoStep)(unit *it, double time, double step, bool is_final, bool *has_event, bool *wants_end,
                       bool *is_early, double *reached) {
  int status = do_step(it, time, step);
  *has_event = *wants_end = *is_early = false, *reached = it->state[CLOCK];
  return status;
}

EXPORT int FMI(GetFloat64)(unit *it, const unsigned *references, size_t count, double *values, size_t length) {
  return exchange(it, references, count, length, values, NULL);
}

EXPORT int FMI(SetFloat64)(unit *it, const unsigned *references, size_t count, const double *values, size_t length) {
  return exchange(it, references, count, length, NULL, values);
}

EXPORT int FMI(GetFMUState)(unit *it, void **saved) { return save(it, saved); }
EXPORT int FMI(SetFMUState)(unit *it, void *saved) { return restore(it, saved); }
EXPORT int FMI(FreeFMUState)(unit *it, void **saved) { return free_saved(saved); }
EXPORT int FMI(SerializedFMUStateSize)(unit *it, void *saved, size_t *size) { return *size = saved_size(it), FINE; }

EXPORT int FMI(SerializeFMUState)(unit *it, void *saved, unsigned char *bytes, size_t size) {
  return serialise(it, saved, bytes, size);
}

EXPORT int FMI(DeserializeFMUState)(unit *it, const unsigned char *bytes, size_t size, void **saved) {
  return deserialise(it, bytes, size, saved);
}

/* These read only their first arguments. */
#define NO_VARIABLES(type)                                                                                     \
  EXPORT int FMI(Get##type)(unit *it, const unsigned *references, size_t count) { return no_variables(it, count); } \
  EXPORT int FMI(Set##type)(unit *it, const unsigned *references, size_t count) { return no_variables(it, count); }
NO_VARIABLES(Float32) NO_VARIABLES(Boolean) NO_VARIABLES(String) NO_VARIABLES(Binary) NO_VARIABLES(Clock)
NO_VARIABLES(Int8) NO_VARIABLES(Int16) NO_VARIABLES(Int32) NO_VARIABLES(Int64)
NO_VARIABLES(UInt8) NO_VARIABLES(UInt16) NO_VARIABLES(UInt32) NO_VARIABLES(UInt64)

#define UNSUPPORTED(name) EXPORT int FMI(name)(unit *it) { return unsupported(it); }
UNSUPPORTED(EnterEventMode) UNSUPPORTED(EnterStepMode) UNSUPPORTED(EnterContinuousTimeMode)
UNSUPPORTED(EnterConfigurationMode) UNSUPPORTED(ExitConfigurationMode) UNSUPPORTED(ActivateModelPartition)
UNSUPPORTED(GetNumberOfVariableDependencies) UNSUPPORTED(GetVariableDependencies) UNSUPPORTED(GetOutputDerivatives)
UNSUPPORTED(GetDirectionalDerivative) UNSUPPORTED(GetAdjointDerivative)
UNSUPPORTED(GetIntervalDecimal) UNSUPPORTED(GetIntervalFraction) UNSUPPORTED(SetIntervalDecimal)
UNSUPPORTED(SetIntervalFraction) UNSUPPORTED(GetShiftDecimal) UNSUPPORTED(GetShiftFraction)
UNSUPPORTED(SetShiftDecimal) UNSUPPORTED(SetShiftFraction) UNSUPPORTED(EvaluateDiscreteStates)
UNSUPPORTED(UpdateDiscreteStates) UNSUPPORTED(CompletedIntegratorStep) UNSUPPORTED(SetTime)
UNSUPPORTED(SetContinuousStates) UNSUPPORTED(GetContinuousStates) UNSUPPORTED(GetContinuousStateDerivatives)
UNSUPPORTED(GetNominalsOfContinuousStates) UNSUPPORTED(GetNumberOfContinuousStates)
UNSUPPORTED(GetEventIndicators) UNSUPPORTED(GetNumberOfEventIndicators)
