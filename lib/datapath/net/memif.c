#include "lib/datapath/net/memif.h"

#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <rte_interrupts.h>

enum { PARK_MILLISECONDS = 10, CLOSED = 1 << 30 };

static atomic_uint gate; /* the bursts in progress, plus CLOSED */
static struct rte_intr_handle *always_ready;
static unsigned guard_users;
static int stop_signal = -1;

bool memif_claim_path(const char *path, struct error *error)
{
    struct stat status;
    if (lstat(path, &status))
        return true;
    if (!S_ISSOCK(status.st_mode))
        return failure(error, "%s exists, and is not a socket", path);
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    /* Of the wrong type, so that a live server refuses it without ever seeing it. */
    const int probe = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return failure(error, "cannot examine %s: %m", path);
    const int cause = connect(probe, (struct sockaddr *)&address, sizeof(address)) ? errno : 0;
    close(probe);
    if (cause != ECONNREFUSED)
        return failure(error, "%s is in use by another process", path);
    return !unlink(path) || failure(error, "cannot remove the stale socket %s: %m", path);
}

bool memif_guard_enter(void)
{
    if (!(atomic_fetch_add(&gate, 1) & CLOSED))
        return true;
    memif_guard_leave();
    return false;
}

void memif_guard_leave(void)
{
    atomic_fetch_sub(&gate, 1);
}

/* The handler of a descriptor that is always readable: every other handler runs between two calls
 * of this one, while the gate is closed. */
static void park(void *unused)
{
    atomic_fetch_and(&gate, ~CLOSED);
    poll(&(struct pollfd){.fd = stop_signal, .events = POLLIN}, 1, PARK_MILLISECONDS);
    /* Closed only when empty, so that this thread never sleeps with the gate closed. */
    for (unsigned empty = 0; !atomic_compare_exchange_strong(&gate, &empty, CLOSED); empty = 0)
        usleep(20);
}

static void release_guard(void)
{
    close(rte_intr_fd_get(always_ready));
    rte_intr_instance_free(always_ready);
    close(stop_signal);
}

bool memif_guard_start(struct error *error)
{
    if (guard_users++)
        return true;
    stop_signal = eventfd(0, EFD_CLOEXEC);
    always_ready = rte_intr_instance_alloc(RTE_INTR_INSTANCE_F_PRIVATE);
    if (stop_signal >= 0 && !rte_intr_fd_set(always_ready, eventfd(1, EFD_CLOEXEC)) &&
        !rte_intr_type_set(always_ready, RTE_INTR_HANDLE_EXT) &&
        !rte_intr_callback_register(always_ready, park, NULL))
        return true;
    guard_users--;
    release_guard();
    return failure(error, "cannot watch the memif's peer: out of descriptors or memory");
}

void memif_guard_stop(void)
{
    if (--guard_users)
        return;
    eventfd_t count;
    eventfd_read(rte_intr_fd_get(always_ready), &count);
    eventfd_write(stop_signal, 1);
    while (rte_intr_callback_unregister(always_ready, park, NULL) == -EAGAIN)
        usleep(100);
    atomic_fetch_and(&gate, ~CLOSED);
    release_guard();
}
