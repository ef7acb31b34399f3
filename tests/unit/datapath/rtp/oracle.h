/* libsrtp2, one packet at a time, with RFC 4771's ROC added around it. */
#pragma once

#include <stddef.h>

#include "keys/table/group.h"

struct oracle {
    enum srtp_suite suite;
    struct srtp_master master;
    uint8_t mki[8];
    unsigned mki_size;
    bool carries_roc;
    uint32_t roc; /* to seal with, and to open with unless it is carried */
};

/* Both work in place and return the new size, which is 0 for a packet that does not open. */
size_t oracle_seal(const struct oracle *oracle, uint8_t *packet, size_t size);
size_t oracle_open(const struct oracle *oracle, uint8_t *packet, size_t size);
