#include "lib/control/daemon/record_file.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <sys/queue.h>
#include <unistd.h>

#include "base/condition.h"
#include "base/memory.h"
#include "lib/control/daemon/json_lines.h"

#define BATCH_PERIOD SECOND
#define STALL_LIMIT (3 * SECOND) /* for one call to the file system */

struct line {
    STAILQ_ENTRY(line) link;
    size_t size;
    char text[];
};

struct record_file {
    char *path;
    pthread_t thread;
    bool started;

    struct json_lines lines; /* the thread's own */

    pthread_mutex_t lock; /* of the rest; never held while the file is used */
    pthread_cond_t changed;
    STAILQ_HEAD(, line) queue; /* a line stays in it while it is being written */
    size_t waiting;
    uint64_t lost;
    int open_errno, write_errno;
    nanos busy_since; /* 0 unless the thread is in the file system */
    bool check_wanted, finishing, ended;
    bool abandoned; /* the thread is stuck, and frees all this if it ever returns */
};

static void drop_first(struct record_file *file)
{
    struct line *line = STAILQ_FIRST(&file->queue);
    STAILQ_REMOVE_HEAD(&file->queue, link);
    file->waiting--;
    free(line);
}

static void destroy(struct record_file *file)
{
    while (file->waiting)
        drop_first(file);
    pthread_mutex_destroy(&file->lock);
    pthread_cond_destroy(&file->changed);
    free(file->path);
    free(file);
}

/* The thread holds the lock, except between these two. The second returns errno, or 0. */
static void begin_io(struct record_file *file)
{
    file->busy_since = clock_read(CLOCK_MONOTONIC);
    pthread_mutex_unlock(&file->lock);
}

static int end_io(struct record_file *file, bool succeeded)
{
    const int cause = succeeded ? 0 : errno;
    pthread_mutex_lock(&file->lock);
    file->busy_since = 0;
    return cause;
}

/* A file is opened for each batch, so that it can be rotated without a signal. A pipe stays open,
 * since its reader would take the closing for the end. */
static void write_batch(struct record_file *file)
{
    struct json_lines *lines = &file->lines;
    size_t left = file->waiting, written = 0;
    bool torn = false;
    file->check_wanted = false;
    begin_io(file);
    file->open_errno = end_io(file, lines->fd >= 0 || json_lines_open(lines, file->path, &torn));
    file->lost += torn;

    int cause = file->open_errno;
    for (; left && !file->abandoned; left--) {
        const struct line *line = STAILQ_FIRST(&file->queue);
        if (!cause) {
            begin_io(file);
            cause = end_io(file, json_lines_append(lines, line->text, line->size));
        }
        written += !cause;
        file->lost += cause != 0;
        drop_first(file);
    }

    /* Some file systems report a full disk only now. */
    begin_io(file);
    const bool synced = !written || !lines->regular || fdatasync(lines->fd) == 0 || errno == EINVAL;
    if (lines->regular || cause)
        json_lines_close(lines);
    const int sync_errno = end_io(file, synced);
    file->lost += synced ? 0 : written;
    /* That a file opens does not show that it has room again. */
    if (written || cause)
        file->write_errno = file->open_errno ? 0 : cause ? cause : sync_errno;
}

static void *write_until_finished(void *context)
{
    struct record_file *file = context;
    pthread_mutex_lock(&file->lock);
    while (!file->abandoned && (file->waiting || !file->finishing)) {
        if (file->waiting || file->check_wanted || file->open_errno) {
            write_batch(file);
            condition_wait_for(&file->changed, &file->lock, &file->finishing, BATCH_PERIOD);
        } else {
            pthread_cond_wait(&file->changed, &file->lock);
        }
    }
    begin_io(file);
    json_lines_close(&file->lines);
    end_io(file, true);
    file->ended = true;
    const bool abandoned = file->abandoned;
    pthread_cond_broadcast(&file->changed);
    pthread_mutex_unlock(&file->lock);
    if (abandoned)
        destroy(file);
    return NULL;
}

/* Called with the lock. */
static void wake(struct record_file *file)
{
    if (!file->started) {
        file->open_errno = pthread_create(&file->thread, NULL, write_until_finished, file);
        file->started = !file->open_errno;
    }
    pthread_cond_broadcast(&file->changed);
}

static void signal_flag(struct record_file *file, bool *flag)
{
    pthread_mutex_lock(&file->lock);
    *flag = true;
    wake(file);
    pthread_mutex_unlock(&file->lock);
}

void record_file_check(struct record_file *file)
{
    signal_flag(file, &file->check_wanted);
}

void record_file_finish(struct record_file *file)
{
    signal_flag(file, &file->finishing);
}

struct record_file *record_file_open(const char *path)
{
    struct record_file *file = memory_zeroed(sizeof(*file));
    file->path = memory_text(path);
    file->lines.fd = -1;
    pthread_mutex_init(&file->lock, NULL);
    pthread_cond_init(&file->changed, NULL);
    STAILQ_INIT(&file->queue);
    record_file_check(file);
    return file;
}

const char *record_file_path(const struct record_file *file)
{
    return file->path;
}

void record_file_add(struct record_file *file, const json_t *record)
{
    char text[PIPE_BUF];
    const size_t size =
        json_dumpb(record, text, sizeof(text), JSON_COMPACT | JSON_REAL_PRECISION(12));
    pthread_mutex_lock(&file->lock);
    if (size && size < sizeof(text) && file->waiting < RECORDS_WAITING_MAX) {
        struct line *line = memory_zeroed(sizeof(*line) + size + 1);
        text[size] = '\n';
        line->size = size + 1;
        memcpy(line->text, text, line->size);
        STAILQ_INSERT_TAIL(&file->queue, line, link);
        if (!file->waiting++ || !file->started)
            wake(file);
    } else {
        file->lost++;
    }
    pthread_mutex_unlock(&file->lock);
}

struct record_health record_file_health(struct record_file *file)
{
    struct record_health health = {0};
    if (!file)
        return health;
    pthread_mutex_lock(&file->lock);
    health.lost = file->lost;
    health.waiting = file->waiting;
    const int cause = file->open_errno ? file->open_errno : file->write_errno;
    const nanos busy_since = file->busy_since;
    pthread_mutex_unlock(&file->lock);
    if (busy_since && clock_read(CLOCK_MONOTONIC) - busy_since > STALL_LIMIT)
        error_set(&health.problem, "%s: it does not answer", file->path);
    else if (cause)
        error_set(&health.problem, "%s: %s", file->path,
                  cause == ENXIO || cause == EPIPE ? "nothing reads it" : strerror(cause));
    else if (health.waiting == RECORDS_WAITING_MAX)
        error_set(&health.problem, "%s: it is too slow", file->path);
    return health;
}

uint64_t record_file_close(struct record_file *file, nanos patience)
{
    if (!file)
        return 0;
    record_file_finish(file);
    const pthread_t thread = file->thread;
    pthread_mutex_lock(&file->lock);
    if (file->started)
        condition_wait_for(&file->changed, &file->lock, &file->ended, patience);
    const uint64_t lost = file->lost + file->waiting;
    const bool abandoned = file->abandoned = file->started && !file->ended;
    pthread_mutex_unlock(&file->lock);
    if (abandoned) {
        pthread_detach(thread);
        return lost;
    }
    if (file->started)
        pthread_join(thread, NULL);
    destroy(file);
    return lost;
}
