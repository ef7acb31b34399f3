#include "keys/table/aes.h"

#include <pthread.h>
#include <stdlib.h>

#include "base/log.h"

static IMB_MGR *shared;

static void set_up(void)
{
    IMB_MGR *manager = __builtin_cpu_supports("aes") ? alloc_mb_mgr(0) : NULL;
    if (!manager) {
        log_error("cannot set up intel-ipsec-mb: it needs a CPU with AES-NI");
        abort();
    }
    init_mb_mgr_auto(manager, NULL);
    __atomic_store_n(&shared, manager, __ATOMIC_RELEASE);
}

IMB_MGR *aes_manager(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (!__atomic_load_n(&shared, __ATOMIC_ACQUIRE))
        pthread_once(&once, set_up);
    return shared;
}
