#include "lib/control/loop/loop.h"

#include <errno.h>
#include <pthread.h>
#include <sofia-sip/su_wait.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/util.h"
#include "lib/control/loop/timer_heap.h"
#include "lib/control/loop/work.h"

/* So that thousands that are due together cannot starve the socket. The rest follow at once. */
enum { TIMERS_PER_TURN = 64 };

/* More than the services that use the shared queue, so that none waits for another. */
enum { SHARED_THREADS = 4 };

struct post {
    loop_function *function;
    void *context;
    STAILQ_ENTRY(post) link;
};

STAILQ_HEAD(posts, post);

struct loop {
    su_root_t *root;
    /* sofia-sip's own timers follow the wall clock, which may step. */
    struct watch clock;
    struct timer_heap timers;
    struct watch doorbell;
    pthread_mutex_t lock; /* guards `posts` */
    struct posts posts;
    struct work_queue *work;
};

static int dispatch(su_root_magic_t *magic, su_wait_t *wait, su_wakeup_arg_t *argument)
{
    struct watch *watch = argument;
    watch->ready(watch->context, su_wait_events(wait, watch->fd));
    return 0;
}

bool loop_watch_start(struct loop *loop, struct watch *watch, int fd, int events)
{
    su_wait_t wait;
    if (su_wait_create(&wait, fd, events) != 0)
        return false;
    watch->fd = fd;
    watch->index = su_root_register(loop->root, &wait, dispatch, watch, 0);
    watch->loop = watch->index > 0 ? loop : NULL;
    return watch->loop != NULL;
}

void loop_watch_change(struct watch *watch, int events)
{
    su_root_eventmask(watch->loop->root, watch->index, watch->fd, events);
}

void loop_watch_stop(struct watch *watch)
{
    if (watch->loop)
        su_root_deregister(watch->loop->root, watch->index);
    watch->loop = NULL;
}

static void set_alarm(struct loop *loop)
{
    const struct timer *first = timer_heap_first(&loop->timers);
    const nanos due = first ? first->due : 0;
    const struct itimerspec alarm = {.it_value = {.tv_sec = due / SECOND, .tv_nsec = due % SECOND}};
    timerfd_settime(loop->clock.fd, TFD_TIMER_ABSTIME, &alarm, NULL);
}

void loop_timer_stop(struct timer *timer)
{
    if (timer->loop)
        timer_heap_remove(&timer->loop->timers, timer);
    timer->loop = NULL;
}

void loop_timer_start(struct loop *loop, struct timer *timer, nanos delay)
{
    loop_timer_stop(timer);
    timer->loop = loop;
    timer->due = clock_read(CLOCK_MONOTONIC) + MAX(delay, 1);
    timer_heap_add(&loop->timers, timer);
    if (timer == timer_heap_first(&loop->timers))
        set_alarm(loop);
}

static void fire_timers(void *context, int events)
{
    struct loop *loop = context;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    for (unsigned fired = 0; fired < TIMERS_PER_TURN; fired++) {
        struct timer *timer = timer_heap_first(&loop->timers);
        if (!timer || timer->due > now)
            break;
        loop_timer_stop(timer);
        timer->fire(timer->context);
    }
    set_alarm(loop);
}

void loop_post(struct loop *loop, loop_function *function, void *context)
{
    struct post *post = memory_zeroed(sizeof(*post));
    *post = (struct post){.function = function, .context = context};
    pthread_mutex_lock(&loop->lock);
    STAILQ_INSERT_TAIL(&loop->posts, post, link);
    eventfd_write(loop->doorbell.fd, 1);
    pthread_mutex_unlock(&loop->lock);
}

static void run_posts(void *context, int events)
{
    struct loop *loop = context;
    struct posts taken = STAILQ_HEAD_INITIALIZER(taken);
    eventfd_t rings;
    pthread_mutex_lock(&loop->lock);
    eventfd_read(loop->doorbell.fd, &rings);
    STAILQ_CONCAT(&taken, &loop->posts);
    pthread_mutex_unlock(&loop->lock);
    for (struct post *post = STAILQ_FIRST(&taken), *next; post; post = next) {
        next = STAILQ_NEXT(post, link);
        post->function(post->context);
        free(post);
    }
}

struct work_queue *loop_work_queue(struct loop *loop)
{
    return loop->work;
}

void loop_settle(struct loop *loop)
{
    struct pollfd doorbell = {.fd = loop->doorbell.fd, .events = POLLIN};
    for (;;) {
        work_queue_drain(loop->work);
        if (poll(&doorbell, 1, 0) <= 0)
            return;
        run_posts(loop, POLLIN);
    }
}

struct loop *loop_create(struct error *error)
{
    struct loop *loop = memory_zeroed(sizeof(*loop));
    STAILQ_INIT(&loop->posts);
    loop->work = work_queue_create(loop, SHARED_THREADS, false);
    pthread_mutex_init(&loop->lock, NULL);
    loop->clock = (struct watch){.ready = fire_timers, .context = loop};
    loop->clock.fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    loop->doorbell = (struct watch){.ready = run_posts, .context = loop};
    loop->doorbell.fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    su_init();
    loop->root = su_root_create(NULL);
    if (loop->root && loop_watch_start(loop, &loop->clock, loop->clock.fd, POLLIN) &&
        loop_watch_start(loop, &loop->doorbell, loop->doorbell.fd, POLLIN))
        return loop;
    error_set(error, "cannot create the event loop: %s", strerror(errno));
    loop_destroy(loop);
    return NULL;
}

void loop_destroy(struct loop *loop)
{
    if (!loop)
        return;
    loop_settle(loop);
    work_queue_destroy(loop->work);
    loop_watch_stop(&loop->clock);
    loop_watch_stop(&loop->doorbell);
    close(loop->clock.fd);
    close(loop->doorbell.fd);
    if (loop->root)
        su_root_destroy(loop->root);
    su_deinit();
    timer_heap_free(&loop->timers);
    pthread_mutex_destroy(&loop->lock);
    free(loop);
}

void loop_run(struct loop *loop)
{
    su_root_run(loop->root);
}

void loop_stop(struct loop *loop)
{
    su_root_break(loop->root);
}

struct su_root_s *loop_root(struct loop *loop)
{
    return loop->root;
}
