/* A bounded queue of log lines, and the thread that writes them. Only that thread waits for the
 * descriptor. Any other may call these. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/clock.h"
#include "base/error.h"

enum { LOG_QUEUE_LINE_MAX = 2048 };

struct log_queue;

/* It lasts as long as the process, since nothing can call its thread back from a blocked write. */
struct log_queue *log_queue_create(int fd, size_t capacity, struct error *error);

/* `line` ends with its only newline. It is dropped and counted if it does not fit. The last quarter
 * of the queue is kept for `vital` lines. Other lines are then dropped until the queue has emptied,
 * so that the log has one gap, and one line that says how many are missing. */
void log_queue_put(struct log_queue *queue, const char *line, size_t size, bool vital);

/* Lines that did not fit, and those that the descriptor refused. */
uint64_t log_queue_dropped(const struct log_queue *queue);

/* Waits until all has been written. False if nothing was for `patience`, or after `limit` in all.
 * A signal handler may call it. */
bool log_queue_flush(const struct log_queue *queue, nanos patience, nanos limit);
