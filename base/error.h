/* A failure's explanation, for the person who has to mend it. */
#pragma once

#include <stdbool.h>

struct error {
    char text[512];
};

void error_set(struct error *error, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Puts "context: " in front of the text: the file, line or peer that the callee did not know. */
void error_prefix(struct error *error, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Both are false, so that a function can end with `return failure(error, ...)`. */
#define failure(error, ...) (error_set(error, __VA_ARGS__), false)
#define failure_in(error, ...) (error_prefix(error, __VA_ARGS__), false)
