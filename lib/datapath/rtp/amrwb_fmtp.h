/* AMR-WB's format parameters, as in SDP's a=fmtp (RFC 4867 8.1). */
#pragma once

#include <stdint.h>

#include "base/error.h"

enum { AMRWB_FMTP_MAX = 1024 }; /* with the terminator */

struct amrwb_fmtp {
    bool octet_aligned;
    uint16_t mode_set; /* bit n allows mode n */
};

/* Reads "mode-set=0,1,2; octet-align=1", in any letter case. Refuses the options that change the
 * payload's layout (crc, robust-sorting, interleaving, channels), and skips unknown ones. */
bool amrwb_fmtp_parse(const char *text, struct amrwb_fmtp *fmtp, struct error *error);
