#include "lib/control/loop/work.h"

#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/memory.h"

/* Jobs wait while the system has no thread to give, and the queue asks again so often. */
#define THREAD_RETRY_PERIOD (100 * MILLISECOND)

enum { BACKGROUND_NICENESS = 5 };

/* Whether threads end, and if so, whether they take the waiting jobs first. */
enum work_ending { NOT_ENDING, DRAINING, GIVING_UP };

struct queued_job {
    STAILQ_ENTRY(queued_job) link;
    loop_function *work;
    work_done *done;
    void *context;
    bool ran;
};

struct work_queue {
    struct loop *loop;
    bool background;
    unsigned max_threads, thread_count;
    struct timer retry; /* runs while jobs lack a thread that could not be started */

    pthread_mutex_t lock; /* of these five */
    pthread_cond_t changed;
    STAILQ_HEAD(, queued_job) jobs;
    size_t waiting, idle_threads;
    enum work_ending ending;

    pthread_t threads[];
};

static void conclude(void *context)
{
    struct queued_job *job = context;
    job->done(job->context, job->ran);
    free(job);
}

static struct queued_job *take(struct work_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->idle_threads++;
    while (!queue->ending && !queue->waiting)
        pthread_cond_wait(&queue->changed, &queue->lock);
    queue->idle_threads--;
    struct queued_job *job = queue->ending == GIVING_UP ? NULL : STAILQ_FIRST(&queue->jobs);
    if (job) {
        STAILQ_REMOVE_HEAD(&queue->jobs, link);
        queue->waiting--;
    }
    pthread_mutex_unlock(&queue->lock);
    return job;
}

static void run_jobs(struct work_queue *queue)
{
    for (struct queued_job *job; (job = take(queue));) {
        job->work(job->context);
        job->ran = true;
        loop_post(queue->loop, conclude, job);
    }
}

static void *serve(void *context)
{
    struct work_queue *queue = context;
    if (queue->background)
        setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, 0) + BACKGROUND_NICENESS);
    run_jobs(queue);
    return NULL;
}

static bool add_thread(struct work_queue *queue)
{
    const bool added =
        pthread_create(&queue->threads[queue->thread_count], NULL, serve, queue) == 0;
    queue->thread_count += added;
    return added;
}

static void retry_thread(void *context)
{
    struct work_queue *queue = context;
    if (!work_queue_waiting(queue) || queue->thread_count == queue->max_threads)
        return;
    add_thread(queue);
    loop_timer_start(queue->loop, &queue->retry, THREAD_RETRY_PERIOD);
}

void work_queue_add(struct work_queue *queue, loop_function *work, work_done *done, void *context)
{
    struct queued_job *job = memory_zeroed(sizeof(*job));
    *job = (struct queued_job){.work = work, .done = done, .context = context};
    pthread_mutex_lock(&queue->lock);
    STAILQ_INSERT_TAIL(&queue->jobs, job, link);
    const bool short_handed = ++queue->waiting > queue->idle_threads;
    pthread_cond_signal(&queue->changed);
    pthread_mutex_unlock(&queue->lock);
    if (!short_handed || queue->thread_count == queue->max_threads || queue->retry.loop ||
        add_thread(queue))
        return;
    loop_timer_start(queue->loop, &queue->retry, THREAD_RETRY_PERIOD);
    if (!queue->thread_count)
        log_error("cannot start a thread for slow work, which waits meanwhile");
}

size_t work_queue_waiting(struct work_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    const size_t waiting = queue->waiting;
    pthread_mutex_unlock(&queue->lock);
    return waiting;
}

struct work_queue *work_queue_create(struct loop *loop, unsigned max_threads, bool background)
{
    struct work_queue *queue = memory_zeroed(sizeof(*queue) + max_threads * sizeof(pthread_t));
    queue->loop = loop;
    queue->background = background;
    queue->max_threads = max_threads;
    queue->retry = (struct timer){.fire = retry_thread, .context = queue};
    pthread_mutex_init(&queue->lock, NULL);
    pthread_cond_init(&queue->changed, NULL);
    STAILQ_INIT(&queue->jobs);
    return queue;
}

static void end_threads(struct work_queue *queue, enum work_ending ending)
{
    loop_timer_stop(&queue->retry);
    pthread_mutex_lock(&queue->lock);
    queue->ending = ending;
    pthread_cond_broadcast(&queue->changed);
    pthread_mutex_unlock(&queue->lock);
    while (queue->thread_count)
        pthread_join(queue->threads[--queue->thread_count], NULL);
}

void work_queue_drain(struct work_queue *queue)
{
    end_threads(queue, DRAINING);
    run_jobs(queue);
    queue->ending = NOT_ENDING;
}

void work_queue_destroy(struct work_queue *queue)
{
    if (!queue)
        return;
    end_threads(queue, GIVING_UP);
    for (struct queued_job *job = STAILQ_FIRST(&queue->jobs), *next; job; job = next) {
        next = STAILQ_NEXT(job, link);
        loop_post(queue->loop, conclude, job);
    }
    free(queue);
}
