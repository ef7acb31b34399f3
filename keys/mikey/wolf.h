/* wolfCrypt, included in the order that it needs. It serves ECCSI and SAKKE alone, which Nettle
 * lacks. */
#pragma once

#include <wolfssl/options.h>

#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/sakke.h>

/* Call before any curve arithmetic, on the thread that does it. */
void wolf_init(void);

/* Wipes and frees a point. NULL is allowed. */
void wolf_free_point(ecc_point *point);
