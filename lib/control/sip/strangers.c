/* The library accepts any number of connections. Those from no peer's address must not use up the
 * descriptors that the peers, the control socket and the state need. It cannot list them all
 * (tport_secondary starts in the middle of a tree), so they are found among our descriptors. */
#include <errno.h>
#include <sys/socket.h>

#include "base/text.h"
#include "base/util.h"
#include "lib/control/sip/private.h"

#define SWEEP_PERIOD (100 * MILLISECOND)

enum { STRANGERS_KEPT = 32 }; /* a few, so that a mistaken peer gets its 403 */

/* Looking at thousands of descriptors takes long. After a sweep that ended no connection, the next
 * waits so many times as long as that one took. */
enum { IDLE_SWEEP_SPACING = 100 };

static bool is_at(const struct endpoint *listener, const struct endpoint *local)
{
    return local->port == listener->port &&
           (ip_is_unspecified(&listener->ip) || ip_equal(&listener->ip, &local->ip));
}

/* Only this thread closes a socket at the SIP ports, so a yes stays true. */
static bool is_strangers_connection(const struct sip_service *sip, int fd)
{
    struct sockaddr_storage storage = {0};
    struct sockaddr *address = (struct sockaddr *)&storage;
    if (getsockname(fd, address, &(socklen_t){sizeof(storage)}))
        return false;
    const struct endpoint local = endpoint_from_sockaddr(address);
    if (!local.port ||
        !(is_at(&sip->config->listen, &local) || is_at(&sip->config->tls_listen, &local)) ||
        getpeername(fd, address, &(socklen_t){sizeof(storage)}))
        return false;
    const struct endpoint remote = endpoint_from_sockaddr(address);
    return !sip_is_from_a_peer(sip, &remote.ip);
}

static void sweep(void *context)
{
    struct sip_service *sip = context;
    const nanos before = clock_read(CLOCK_THREAD_CPUTIME_ID);
    unsigned strangers = 0;
    rewinddir(sip->descriptors);
    for (const struct dirent *entry; (entry = readdir(sip->descriptors));) {
        uint64_t fd;
        if (!text_to_number(entry->d_name, INT_MAX, &fd) ||
            !is_strangers_connection(sip, (int)fd) || ++strangers <= STRANGERS_KEPT)
            continue;
        shutdown((int)fd, SHUT_RDWR); /* the library reads the end, and closes it */
        sip->strangers++;
    }
    const nanos cost = clock_read(CLOCK_THREAD_CPUTIME_ID) - before;
    const nanos spacing = strangers > STRANGERS_KEPT ? 0 : IDLE_SWEEP_SPACING * cost;
    loop_timer_start(sip->daemon->loop, &sip->sweep_timer, MAX(SWEEP_PERIOD, spacing));
}

bool sip_strangers_open(struct sip_service *sip, struct error *error)
{
    /* Kept open, since it is needed most when no descriptor is left. */
    sip->descriptors = opendir("/proc/self/fd");
    if (!sip->descriptors)
        return failure(error, "SIP needs /proc/self/fd: %s", strerror(errno));
    sip->sweep_timer = (struct timer){.fire = sweep, .context = sip};
    loop_timer_start(sip->daemon->loop, &sip->sweep_timer, SWEEP_PERIOD);
    return true;
}

void sip_strangers_close(struct sip_service *sip)
{
    loop_timer_stop(&sip->sweep_timer);
    if (sip->descriptors)
        closedir(sip->descriptors);
}
