/* Other programs, as judges and as tools of a test. */
#pragma once

#include <stdint.h>

/* Runs a shell command, and fails the test unless it succeeds. Returns its standard output, which
 * is valid until the next call. */
const char *run_command(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* A TCP port on loopback that was free just now, for one of them to listen on. */
uint16_t free_port(void);
