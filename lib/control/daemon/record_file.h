/* A file of records, one JSON object a line, that a thread of its own writes from a bounded queue.
 * These are for the control thread. None touches the file, so a full disk, a pipe that nobody reads
 * or a mount that hangs costs records and nothing else. */
#pragma once

#include <jansson.h>

#include "base/clock.h"
#include "base/error.h"

enum { RECORDS_WAITING_MAX = 50000 };

struct record_file;

struct record_health {
    uint64_t lost;
    size_t waiting;
    struct error problem; /* empty unless the file fails, or has stopped answering */
};

/* It cannot fail: trouble shows in its health, and it keeps trying. */
struct record_file *record_file_open(const char *path);
const char *record_file_path(const struct record_file *file);

/* With its line end it may have PIPE_BUF octets, which is what a pipe takes whole. */
void record_file_add(struct record_file *file, const json_t *record);
/* Has the file opened soon, even with nothing to write, so that its health is up to date. */
void record_file_check(struct record_file *file);
/* All zeros for NULL. */
struct record_health record_file_health(struct record_file *file);

/* Nothing more will be added: the thread writes what waits, and ends. */
void record_file_finish(struct record_file *file);
/* Finishes, and waits so long for that. Returns how many records it lost in all, with those that it
 * now gives up. NULL is allowed. */
uint64_t record_file_close(struct record_file *file, nanos patience);
