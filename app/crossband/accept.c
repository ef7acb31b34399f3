/* sofia-sip and DPDK call accept() themselves, and at the limit of open files they call it again at
 * once, without end. Neither has a hook for that, nor a safe way to pause a listener. So this
 * program defines accept(), and the dynamic linker gives them this one. */
#include <errno.h>

#include "lib/control/loop/descriptors.h"

/* For when not even a spare descriptor helps. It is short, since the caller may be the loop. */
#define PAUSE (5 * MILLISECOND)

/* memif's socket is one, and voice depends on it. */
static bool is_local(int fd)
{
    int domain = AF_UNSPEC;
    getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &(socklen_t){sizeof(domain)});
    return domain == AF_UNIX;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's are reserved */
int accept(int listener, __SOCKADDR_ARG address, socklen_t *restrict size)
{
    bool scarce;
    const int fd = descriptors_accept(listener, address.__sockaddr__, size, 0, &scarce);
    if (fd >= 0 && scarce && !is_local(fd)) {
        descriptors_refuse(fd);
        errno = ECONNABORTED;
        return -1;
    }
    const int cause = errno;
    if (fd < 0 && descriptors_accept_must_pause(cause))
        clock_sleep(PAUSE);
    errno = cause;
    return fd;
}
