#include "lib/control/loop/descriptors.h"

#include <errno.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/log.h"
#include "base/util.h"

#define REVIEW_PERIOD (500 * MILLISECOND)

/* The spares are enough for what the control socket and the metrics keep, and one to refuse with.
 */
enum { HEADROOM = 32, SPARES = 8, CALM_REVIEWS = 6 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* of these four */
static int spares[SPARES];
static unsigned spare_count, spares_wanted;
static unsigned reviews_until_calm; /* 0 while there is no shortage */

static _Atomic uint64_t refused;
static struct timer review_timer;

static rlim_t read_limit(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_NOFILE, &limit) == 0 ? limit.rlim_cur : RLIM_INFINITY;
}

/* The kernel gives out the lowest free number, so all below a new descriptor are in use. */
static bool is_among_last(int fd)
{
    const rlim_t limit = read_limit();
    return (rlim_t)fd >= limit - MIN((rlim_t)HEADROOM, limit / 4);
}

/* A file of its own, so that closing it helps at the whole system's limit too. */
static int open_spare(void)
{
    return eventfd(0, EFD_CLOEXEC);
}

static void restock(void)
{
    pthread_mutex_lock(&lock);
    for (int fd; spare_count < spares_wanted && (fd = open_spare()) >= 0;)
        spares[spare_count++] = fd;
    pthread_mutex_unlock(&lock);
}

static bool give_up_spare(void)
{
    pthread_mutex_lock(&lock);
    const bool had_one = spare_count;
    if (had_one)
        close(spares[--spare_count]);
    pthread_mutex_unlock(&lock);
    return had_one;
}

static void note_shortage(void)
{
    pthread_mutex_lock(&lock);
    const bool is_news = !reviews_until_calm;
    reviews_until_calm = CALM_REVIEWS;
    pthread_mutex_unlock(&lock);
    if (is_news)
        log_warning("short of file descriptors, with a limit of %ju (LimitNOFILE, or ulimit -n): "
                    "new SIP connections are refused",
                    (uintmax_t)read_limit());
}

static void note_plenty(void)
{
    pthread_mutex_lock(&lock);
    const bool is_news = reviews_until_calm && !--reviews_until_calm;
    pthread_mutex_unlock(&lock);
    if (is_news)
        log_info("file descriptors are free again");
}

int descriptors_accept(int listener, struct sockaddr *address, socklen_t *size, int flags,
                       bool *scarce)
{
    restock();
    int fd = accept4(listener, address, size, flags);
    const bool none_left = fd < 0 && (errno == EMFILE || errno == ENFILE);
    while (fd < 0 && (errno == EMFILE || errno == ENFILE) && give_up_spare())
        fd = accept4(listener, address, size, flags);
    const int cause = errno;
    *scarce = none_left || (fd >= 0 && is_among_last(fd));
    if (*scarce)
        note_shortage();
    if (fd < 0)
        restock();
    errno = cause;
    return fd;
}

void descriptors_close(int fd)
{
    close(fd);
    restock();
}

void descriptors_refuse(int fd)
{
    refused++;
    descriptors_close(fd);
}

bool descriptors_accept_must_pause(int cause)
{
    return cause != EAGAIN && cause != EINTR && cause != ECONNABORTED;
}

static void review(void *loop)
{
    restock();
    const int probe = open_spare();
    if (probe < 0 || is_among_last(probe))
        note_shortage();
    else
        note_plenty();
    if (probe >= 0)
        close(probe);
    loop_timer_start(loop, &review_timer, REVIEW_PERIOD);
}

static void reset(unsigned wanted)
{
    pthread_mutex_lock(&lock);
    spares_wanted = wanted;
    reviews_until_calm = 0;
    pthread_mutex_unlock(&lock);
    refused = 0;
}

void descriptors_start(struct loop *loop)
{
    reset(SPARES);
    restock();
    review_timer = (struct timer){.fire = review, .context = loop};
    loop_timer_start(loop, &review_timer, REVIEW_PERIOD);
}

void descriptors_stop(void)
{
    loop_timer_stop(&review_timer);
    reset(0);
    while (give_up_spare())
        continue;
}

bool descriptors_are_short(void)
{
    pthread_mutex_lock(&lock);
    const bool are_short = reviews_until_calm;
    pthread_mutex_unlock(&lock);
    return are_short;
}

uint64_t descriptors_refused(void)
{
    return refused;
}
