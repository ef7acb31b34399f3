/* One line on standard error for each event. Any thread but a worker may log. */
#pragma once

#include <stdint.h>

struct log_queue;

enum log_level {
    LOG_LEVEL_ALWAYS = -1,
    LOG_LEVEL_ERROR,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG
};

void log_set_level(enum log_level most_verbose);

/* Lines are written at once, unless they have a queue: see log_background.h. */
void log_set_queue(struct log_queue *destination);
uint64_t log_dropped(void);

/* A line that a library printed. It has no level, so none turns it off. */
void log_library(const char *text);

/* Control characters are escaped, so a peer's text cannot forge a line. */
void log_line(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* For the audit trail, which no level turns off. */
#define log_always(...) log_line(LOG_LEVEL_ALWAYS, __VA_ARGS__)
#define log_error(...) log_line(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_line(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_line(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_line(LOG_LEVEL_DEBUG, __VA_ARGS__)
