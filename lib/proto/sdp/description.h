/* As much of a session description (RFC 4566) as a call needs: one voice stream, and perhaps MCPTT
 * floor control (TS 24.380 12, 14) and a MIKEY message (RFC 4567). */
#pragma once

#include "base/error.h"
#include "lib/datapath/leg/call_config.h"
#include "lib/proto/sdp/dialect.h"

enum {
    SDP_MAX_SIZE = 16384,
    SDP_MAX_SECTIONS = 8,
    SDP_MAX_FORMATS = 32, /* of the voice */
    SDP_FMTP_MAX = 256,   /* with the terminator. A format with more is left out */
};

#define SDP_IMBE_NAME "X-TIA-P25-IMBE"

enum { SDP_LMR_CLOCK = 8000 };

enum sdp_purpose { SDP_UNUSED, SDP_VOICE, SDP_FLOOR };

/* The m= lines, which an answer and every later offer must repeat in order (RFC 3264 6, 8). */
struct sdp_layout {
    unsigned count;
    struct sdp_section {
        enum sdp_purpose purpose;
        char media[SDP_NAME_MAX], transport[SDP_NAME_MAX], format[SDP_NAME_MAX];
    } sections[SDP_MAX_SECTIONS];
};

struct sdp_format {
    uint8_t payload_type;
    char name[SDP_NAME_MAX]; /* empty without an a=rtpmap */
    unsigned rate;
    char fmtp[SDP_FMTP_MAX];
};

struct sdp_floor {
    struct endpoint at; /* its port is 0 for no floor control */
    bool queueing, implicit_request, granted, has_priority;
    uint8_t priority;
    struct given_ssrc voice_ssrc, floor_ssrc;
};

struct sdp_description {
    struct sdp_layout layout;

    struct endpoint voice; /* its port is 0 if the stream is refused or removed */
    bool secure;           /* RTP/SAVP */
    bool sends, receives;  /* what its author does */
    unsigned ptime, max_ptime;
    unsigned format_count;
    struct sdp_format formats[SDP_MAX_FORMATS]; /* the preferred one first; one channel only */

    struct sdp_floor floor;
    char *key_message; /* in base64, or NULL. Reading allocates it, for free */

    /* Only written. */
    uint64_t id, version;
    const char *subject;
    bool titled; /* i=speech */
};

/* The text need not be terminated. On failure there is nothing to free. */
bool sdp_read(const char *text, size_t size, struct sdp_description *description,
              struct error *error);

/* For free. Adds the voice and the floor if the layout lacks them. */
char *sdp_write(struct sdp_description *description);

/* Letter case does not count, and SDP_IMBE_NAME stands for the ISSI's other name for it too. */
bool sdp_format_is(const struct sdp_format *format, const char *name, unsigned rate);

/* Whether an a=fmtp has that parameter: "name=value" exactly, or for a bare "name" any value but
 * 0. Letter case and spaces do not count. */
bool sdp_has_parameter(const char *fmtp, const char *parameter);
