#include "keys/mikey/wolf.h"

#include <pthread.h>

static pthread_key_t thread_end;

/* wolfSSL keeps tables of the points that a thread has multiplied, and never frees them itself. */
static void free_thread_tables(void *unused)
{
    wc_ecc_fp_free();
}

static void init_once(void)
{
    wolfCrypt_Init();
    pthread_key_create(&thread_end, free_thread_tables);
}

void wolf_init(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, init_once);
    pthread_setspecific(thread_end, &thread_end);
}

void wolf_free_point(ecc_point *point)
{
    if (!point)
        return;
    wc_ecc_forcezero_point(point);
    wc_ecc_del_point(point);
}
