#include "lib/control/loop/work.h"

#include <pthread.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/memory.h"

enum { BACKGROUND_NICENESS = 5 };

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
    struct timer retry; /* runs while it has jobs but no thread */

    pthread_mutex_t lock; /* of these five */
    pthread_cond_t changed;
    STAILQ_HEAD(, queued_job) jobs;
    size_t waiting, idle_threads;
    bool ending;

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
    struct queued_job *job = queue->ending ? NULL : STAILQ_FIRST(&queue->jobs);
    if (job) {
        STAILQ_REMOVE_HEAD(&queue->jobs, link);
        queue->waiting--;
    }
    pthread_mutex_unlock(&queue->lock);
    return job;
}

static void *serve(void *context)
{
    struct work_queue *queue = context;
    if (queue->background)
        setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, 0) + BACKGROUND_NICENESS);
    for (struct queued_job *job; (job = take(queue));) {
        job->work(job->context);
        job->ran = true;
        loop_post(queue->loop, conclude, job);
    }
    return NULL;
}

static void add_thread(void *context)
{
    struct work_queue *queue = context;
    loop_timer_stop(&queue->retry);
    if (pthread_create(&queue->threads[queue->thread_count], NULL, serve, queue) == 0)
        queue->thread_count++;
    else if (!queue->thread_count)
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
    if (!short_handed || queue->thread_count == queue->max_threads || queue->retry.loop)
        return;
    add_thread(queue);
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
    queue->retry = (struct timer){.fire = add_thread, .context = queue};
    pthread_mutex_init(&queue->lock, NULL);
    pthread_cond_init(&queue->changed, NULL);
    STAILQ_INIT(&queue->jobs);
    return queue;
}

void work_queue_destroy(struct work_queue *queue)
{
    if (!queue)
        return;
    loop_timer_stop(&queue->retry);
    pthread_mutex_lock(&queue->lock);
    queue->ending = true;
    pthread_cond_broadcast(&queue->changed);
    pthread_mutex_unlock(&queue->lock);
    for (unsigned i = 0; i < queue->thread_count; i++)
        pthread_join(queue->threads[i], NULL);
    for (struct queued_job *job = STAILQ_FIRST(&queue->jobs), *next; job; job = next) {
        next = STAILQ_NEXT(job, link);
        loop_post(queue->loop, conclude, job);
    }
    free(queue);
}
