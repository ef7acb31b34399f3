/* One SRTP stream of the phone's, on libsrtp2: a talker under a GMK (TS 33.180 7.4, 7.5). */
#pragma once

#include <srtp2/srtp.h>

#include "keys/table/derive.h"

enum { PHONE_SRTP_OVERHEAD = SRTP_MAX_TRAILER_LEN + 4 }; /* room that sealing needs */

struct phone_srtp_form {
    uint8_t mki_size;  /* 8 or 4 */
    bool roc_trailer;  /* RFC 4771 mode 3, which libsrtp2 leaves to us */
    bool private_call; /* the key is a PCK, */
    bool of_initiator; /* and the stream is from the party that sent it */
};

struct phone_srtp {
    srtp_t session; /* NULL while closed */
    struct phone_srtp_form form;
    uint32_t ssrc, gmk_id, guk_id;
};

/* An AES-GCM session, for SRTP and SRTCP alike. */
bool phone_srtp_session(srtp_t *session, srtp_master_key_t key, srtp_ssrc_t ssrc);

/* The stream must be closed, or all zeros. */
bool phone_srtp_open(struct phone_srtp *stream, struct phone_srtp_form form,
                     const struct mc_key *gmk, uint32_t guk_id, uint32_t ssrc);
void phone_srtp_close(struct phone_srtp *stream);

/* Where a packet's MKI is, or NULL if it is too short to have one. */
const uint8_t *phone_srtp_mki(struct phone_srtp_form form, const uint8_t *packet, size_t size);

/* Both work in place, and return the new size, or 0 on failure. */
size_t phone_srtp_seal(struct phone_srtp *stream, uint8_t *packet, size_t size, uint32_t roc);
size_t phone_srtp_unseal(struct phone_srtp *stream, uint8_t *packet, size_t size);
