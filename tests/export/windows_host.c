/* Runs an FMI 2 library on Windows:  host LIBRARY GUID COUNT INPUT... TIME...
   After each step, it prints the variable that follows the inputs. */
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

#define FMI(result, name, ...) ((result (*)(__VA_ARGS__))GetProcAddress(library, "fmi2" #name))

int main(int count, char **words) {
  HMODULE library = LoadLibraryA(words[1]);
  if (!library) return 1;
  void *unit = FMI(void *, Instantiate, char *, int, char *, char *, void *, int, int)(
      "host", 1, words[2], "", NULL, 0, 0);
  unsigned inputs = atoi(words[3]);
  char **times = words + 4 + inputs;
  int status = FMI(int, SetupExperiment, void *, int, double, double, int, double)(unit, 0, 0, atof(*times), 0, 0);
  for (unsigned i = 0; i < inputs; ++i)
    status |= FMI(int, SetReal, void *, unsigned *, size_t, double *)(unit, &i, 1, &(double){atof(words[4 + i])});
  status |= FMI(int, EnterInitializationMode, void *)(unit);
  status |= FMI(int, ExitInitializationMode, void *)(unit);
  for (double value; !status && times[1]; ++times) {
    status |= FMI(int, DoStep, void *, double, double, int)(unit, atof(times[0]), atof(times[1]) - atof(times[0]), 1);
    status |= FMI(int, GetReal, void *, unsigned *, size_t, double *)(unit, &inputs, 1, &value);
    printf("%.17g\n", value);
  }
  FMI(void, FreeInstance, void *)(unit);
  return status;
}
