#include "base/secret.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/resource.h>

#include "base/log.h"

void secret_protect_process(void)
{
    /* The limit alone does not stop a core_pattern that pipes to a program. */
    const struct rlimit no_core = {0, 0};
    if (setrlimit(RLIMIT_CORE, &no_core) != 0 || prctl(PR_SET_DUMPABLE, 0) != 0)
        log_warning("cannot turn core dumps off: %s", strerror(errno));
}

void secret_free(void *secret, size_t size)
{
    if (secret)
        explicit_bzero(secret, size);
    free(secret);
}

void secret_random(void *out, size_t size)
{
    for (size_t filled = 0; filled < size;) {
        const ssize_t got = getrandom((char *)out + filled, size - filled, 0);
        if (got < 0 && errno != EINTR) {
            log_error("no random numbers: %s", strerror(errno));
            abort();
        }
        if (got > 0)
            filled += (size_t)got;
    }
}

void secret_release(void *block)
{
    secret_free(block, malloc_usable_size(block));
}

void *secret_resize(void *block, size_t size)
{
    const size_t held = malloc_usable_size(block);
    if (block && size <= held)
        return block;
    /* Half as much again, so that growing in small steps does not copy at every step. */
    void *larger = malloc(size > held + held / 2 ? size : held + held / 2);
    if (larger && block) {
        memcpy(larger, block, held);
        secret_release(block);
    }
    return larger;
}
