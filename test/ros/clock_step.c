// Preloaded, it puts the system clock an hour back while the file CLOCK_STEP exists.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
  static int (*real)(clockid_t, struct timespec *);
  if (!real) real = dlsym(RTLD_NEXT, "clock_gettime");
  int result = real(clock, time);
  if (clock == CLOCK_REALTIME && access(getenv("CLOCK_STEP"), F_OK) == 0) time->tv_sec -= 3600;
  return result;
}
