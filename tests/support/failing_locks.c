/* For LD_PRELOAD: every file lock fails with the error FAILURE, as on Lustre or NFS without them. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>

static int fail(void) {
  errno = FAILURE;
  return -1;
}

static int control(int file, int command, void *argument) {
  if (command == F_GETLK || command == F_SETLK || command == F_SETLKW ||
      command == F_OFD_GETLK || command == F_OFD_SETLK || command == F_OFD_SETLKW)
    return fail();
  int (*real)(int, int, ...) = dlsym(RTLD_NEXT, "fcntl");
  return real(file, command, argument);
}

#define REPLACE(name)                            \
  int name(int file, int command, ...) {         \
    va_list rest;                                \
    va_start(rest, command);                     \
    void *argument = va_arg(rest, void *);       \
    va_end(rest);                                \
    return control(file, command, argument);     \
  }

REPLACE(fcntl)
REPLACE(fcntl64)

int flock(int file, int operation) { return fail(); }
int lockf(int file, int command, off_t length) { return fail(); }
int lockf64(int file, int command, off64_t length) { return fail(); }
