/* Python runs its signal handlers only between bytecodes, which can be minutes apart in MUMPS or MPI. */
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static char *message;

static void leave(int number) {
  write(2, message, strlen(message));
  /* mpirun drops the output of a job once any of its ranks has ended. */
  nanosleep(&(struct timespec){0, 300000000}, NULL);
  _exit(128 + number);
}

int64_t install(const char *text) {
  struct sigaction action = {.sa_handler = leave};
  message = strdup(text);
  sigfillset(&action.sa_mask);
  return sigaction(SIGINT, &action, NULL) | sigaction(SIGTERM, &action, NULL);
}
