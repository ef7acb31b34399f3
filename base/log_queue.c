#include "base/log_queue.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/util.h"

/* A pipe takes so much in one piece, so other writers to it cannot split a line. */
enum { BATCH_MAX = PIPE_BUF };

_Static_assert((int)LOG_QUEUE_LINE_MAX <= (int)BATCH_MAX, "a batch holds any line");

struct log_queue {
    int fd;
    _Atomic uint64_t dropped, writes;
    _Atomic bool idle; /* all has been written; changed under the lock */

    /* The writer's. */
    uint64_t unreported;
    bool torn; /* a failed write has left part of a line */

    pthread_mutex_t lock; /* of the rest; never held during a write */
    pthread_cond_t changed;
    uint64_t gap; /* lines that did not fit since the queue was last empty */
    size_t start, used, capacity;
    char ring[];
};

void log_queue_put(struct log_queue *queue, const char *line, size_t size, bool vital)
{
    pthread_mutex_lock(&queue->lock);
    const size_t room = vital ? queue->capacity : queue->gap ? 0 : queue->capacity / 4 * 3;
    if (size > LOG_QUEUE_LINE_MAX || queue->used + size > room) {
        queue->gap++;
        queue->dropped++;
    } else {
        const size_t end = (queue->start + queue->used) % queue->capacity;
        const size_t first = MIN(size, queue->capacity - end);
        memcpy(queue->ring + end, line, first);
        memcpy(queue->ring, line + first, size - first);
        queue->used += size;
    }
    queue->idle = false;
    pthread_cond_signal(&queue->changed);
    pthread_mutex_unlock(&queue->lock);
}

/* Moves whole lines out of the ring, which keeps no copy. */
static size_t take_lines(struct log_queue *queue, char batch[BATCH_MAX])
{
    const size_t most = MIN(queue->used, (size_t)BATCH_MAX);
    const size_t first = MIN(most, queue->capacity - queue->start);
    memcpy(batch, queue->ring + queue->start, first);
    memcpy(batch + first, queue->ring, most - first);
    const char *last = memrchr(batch, '\n', most);
    const size_t size = last ? (size_t)(last + 1 - batch) : most;
    explicit_bzero(queue->ring + queue->start, MIN(size, first));
    explicit_bzero(queue->ring, size - MIN(size, first));
    queue->used -= size;
    /* A log that keeps up then touches only the ring's first pages. */
    queue->start = queue->used ? (queue->start + size) % queue->capacity : 0;
    return size;
}

/* Waits for lines. Returns 0 at the end of a gap. */
static size_t take(struct log_queue *queue, char batch[BATCH_MAX])
{
    pthread_mutex_lock(&queue->lock);
    while (!queue->used && !queue->gap) {
        queue->idle = true;
        pthread_cond_wait(&queue->changed, &queue->lock);
    }
    const size_t size = take_lines(queue, batch);
    if (!size) {
        queue->unreported += queue->gap;
        queue->gap = 0;
    }
    pthread_mutex_unlock(&queue->lock);
    return size;
}

/* Returns how much was written before an error, such as a full disk or a reader that has gone. */
static size_t write_fully(struct log_queue *queue, const char *text, size_t size)
{
    size_t done = 0;
    while (done < size) {
        const ssize_t written = write(queue->fd, text + done, size - done);
        if (written > 0) {
            done += written;
            queue->torn = text[done - 1] != '\n';
            queue->writes++;
        } else if (written < 0 && errno == EAGAIN) {
            poll(&(struct pollfd){.fd = queue->fd, .events = POLLOUT}, 1, -1);
        } else if (written == 0 || errno != EINTR) {
            break;
        }
    }
    return done;
}

static bool report_dropped(struct log_queue *queue)
{
    if (!queue->unreported)
        return true;
    char line[200];
    const size_t size = snprintf(
        line, sizeof(line),
        "%s%.64s: warning: %" PRIu64 " log lines were dropped: the log did not take them\n",
        queue->torn ? "\n" : "", program_invocation_short_name, queue->unreported);
    if (write_fully(queue, line, size) < size)
        return false;
    queue->unreported = 0;
    return true;
}

static void *write_lines(void *context)
{
    struct log_queue *queue = context;
    for (;;) {
        char batch[BATCH_MAX];
        const size_t size = take(queue, batch);
        uint64_t lost = 0;
        for (size_t i = report_dropped(queue) ? write_fully(queue, batch, size) : 0; i < size; i++)
            lost += batch[i] == '\n';
        queue->unreported += lost;
        queue->dropped += lost;
        explicit_bzero(batch, sizeof(batch));
    }
    return NULL;
}

struct log_queue *log_queue_create(int fd, size_t capacity, struct error *error)
{
    struct log_queue *queue = memory_zeroed(sizeof(*queue) + capacity);
    queue->fd = fd;
    queue->capacity = capacity;
    queue->idle = true;
    pthread_mutex_init(&queue->lock, NULL);
    pthread_cond_init(&queue->changed, NULL);
    /* The writer takes no signal: neither the process's, nor SIGPIPE for its own writes. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t writer;
    const int cause = pthread_create(&writer, NULL, write_lines, queue);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (cause) {
        error_set(error, "cannot start the log's thread: %s", strerror(cause));
        free(queue);
        return NULL;
    }
    pthread_setname_np(writer, "log");
    pthread_detach(writer);
    return queue;
}

uint64_t log_queue_dropped(const struct log_queue *queue)
{
    return queue->dropped;
}

bool log_queue_flush(const struct log_queue *queue, nanos patience, nanos limit)
{
    const nanos began = clock_read(CLOCK_MONOTONIC);
    nanos progressed = began;
    for (uint64_t writes = queue->writes; !queue->idle; clock_sleep(MILLISECOND)) {
        const nanos now = clock_read(CLOCK_MONOTONIC);
        if (writes != queue->writes) {
            writes = queue->writes;
            progressed = now;
        }
        if (now - progressed >= patience || now - began >= limit)
            return false;
    }
    return true;
}
