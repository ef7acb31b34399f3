/* Other programs, as judges and as tools of a test. */
#pragma once

/* Runs a shell command, and fails the test unless it succeeds. Returns its standard output, which
 * is valid until the next call. */
const char *run_command(const char *format, ...) __attribute__((format(printf, 1, 2)));
