/* What an MCPTT peer calls the radios' codecs and the flag for end-to-end encryption, for which no
 * standard has names. An empty member stands for the default. */
#pragma once

enum { SDP_NAME_MAX = 32 };

struct sdp_dialect {
    char p25_codec[SDP_NAME_MAX];   /* X-P25-IMBE */
    char tetra_codec[SDP_NAME_MAX]; /* TETRA */
    char e2ee[SDP_NAME_MAX];        /* e2ee=1: a format parameter, with or without a value */
};
