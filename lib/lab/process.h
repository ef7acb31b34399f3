/* Other programs, run as children that never outlive the lab. */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "base/clock.h"
#include "base/error.h"

enum { PROCESS_RUNNING = -1, PROCESS_SIGNALLED = 128 /* plus the signal, as in a shell */ };

struct process {
    pid_t pid;  /* 0 once it has ended */
    int status; /* then its exit status */
};

/* Looks for argv[0] beside this executable, and then on PATH. Standard output and error go to the
 * two files, which may be one. It has a process group of its own, so Ctrl-C reaches only the lab.
 */
bool process_start(struct process *process, const char *const *argv, const char *output_path,
                   const char *errors_path, struct error *error);

/* The exit status, or PROCESS_RUNNING if it has not ended within `wait`. */
int process_wait(struct process *process, nanos wait);

/* Sends the signal, and SIGKILL if that has not ended it within `wait`. Returns the exit status. */
int process_stop(struct process *process, int signal_number, nanos wait);
