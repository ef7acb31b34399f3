#include "tests/support/offline_daemon.h"

#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

static const struct offline_ops *plane_ops;
static struct plane *plane;
static int never_ready;
static void (*waiting_client)(struct loop *loop);

struct plane *__wrap_plane_start(const struct plane_config *config,
                                 const struct call_context *calls, struct error *error);
int __wrap_plane_descriptor(const struct plane *of);
void __wrap_loop_run(struct loop *loop);
void __real_loop_run(struct loop *loop);

struct plane *__wrap_plane_start(const struct plane_config *config,
                                 const struct call_context *calls, struct error *error)
{
    return plane = plane_start_offline(config, calls, plane_ops, error);
}

int __wrap_plane_descriptor(const struct plane *of)
{
    return never_ready;
}

/* The first call is the daemon's own, once it is ready. */
void __wrap_loop_run(struct loop *loop)
{
    void (*client)(struct loop *) = waiting_client;
    waiting_client = NULL;
    (client ? client : __real_loop_run)(loop);
}

bool offline_daemon_run(struct config *config, const struct offline_ops *ops,
                        void (*client)(struct loop *loop), struct error *error)
{
    never_ready = eventfd(0, EFD_CLOEXEC);
    plane_ops = ops;
    waiting_client = client;
    sigset_t signals;
    sigprocmask(SIG_BLOCK, NULL, &signals);
    const bool ran = daemon_run(config, error);
    sigprocmask(SIG_SETMASK, &signals, NULL);
    close(never_ready);
    return ran;
}

struct plane *offline_daemon_plane(void)
{
    return plane;
}
