/* sofia-sip takes its TLS files from one folder, under fixed names. This makes such a folder for
 * as long as it takes to read, with no copy of the private key on any disk. */
#pragma once

#include "lib/proto/sip/stack.h"

struct tls_folder {
    char path[32]; /* for TPTAG_CERTIFICATE */
    char made[256];
    int identity_fd;
};

/* One at a time. Close it whatever the result. */
bool tls_folder_open(struct tls_folder *folder, const struct sip_listener *listener,
                     struct error *error);
void tls_folder_close(struct tls_folder *folder);
