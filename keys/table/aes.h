/* intel-ipsec-mb, set up once for this CPU. */
#pragma once

#include <intel-ipsec-mb.h>

/* For the direct API alone (IMB_AES128_GCM_ENC, IMB_AES_KEYEXP_256 and so on), which keeps no state
 * in the manager, so that all threads share it. The first call allocates: key_table_create makes
 * it. Aborts on a CPU without AES-NI. */
IMB_MGR *aes_manager(void);
