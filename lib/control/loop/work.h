/* A queue of slow jobs, and a bounded number of threads that take them in order. Only the control
 * thread calls these. */
#pragma once

#include "lib/control/loop/loop.h"

struct work_queue;

/* On the control thread, and never before work_queue_add has returned. `ran` is false if the queue
 * was destroyed first. */
typedef void work_done(void *context, bool ran);

/* Threads start when they are needed. `background` ones give way to all others. */
struct work_queue *work_queue_create(struct loop *loop, unsigned max_threads, bool background);
/* Waits for the jobs under way, and gives up the rest. NULL is allowed. */
void work_queue_destroy(struct work_queue *queue);

void work_queue_add(struct work_queue *queue, loop_function *work, work_done *done, void *context);
/* Waits until every job has run and posted its `done`. It runs them itself if no thread could be
 * started. The queue may be used again. */
void work_queue_drain(struct work_queue *queue);

/* Jobs that no thread has taken yet, for a caller that must refuse work past a limit. */
size_t work_queue_waiting(struct work_queue *queue);
