/* Calls that a test sets up by SDP, through crossbandctl. The SDP is written and read as text, with
 * none of the gateway's code. */
#pragma once

#include "tests/calls/support/rig.h"

#define SDP_HEAD(ip) "v=0\r\no=- 1 1 IN IP4 " ip "\r\ns=-\r\nc=IN IP4 " ip "\r\nt=0 0\r\n"
#define PHONE_HEAD SDP_HEAD("198.18.0.2")
#define PHONE_VOICE "m=audio 7000 RTP/SAVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000/1\r\n"
#define PHONE_FLOOR "m=application 7002 udp MCPTT\r\n"
#define PHONE_SDP PHONE_HEAD PHONE_VOICE
#define RADIO_HEAD SDP_HEAD("198.18.0.3")
#define RADIO_SDP RADIO_HEAD "m=audio 8000 RTP/AVP 100\r\na=rtpmap:100 X-TIA-P25-IMBE/8000\r\n"

/* One more group, with no addresses on those sides. */
struct lab_group *offers_group(struct rig *rig, enum floor_role floor, bool mcptt_fixed,
                               bool lmr_fixed);

/* rig_start, with a standing group through which the scenario meets the daemon. */
void offers_start(struct rig *rig);

/* Runs `crossbandctl WORD... FILE` with the SDP in FILE, or with NULL without one. Returns the
 * SDP that it gives, or "", which lasts for the next several calls. */
#define offers_ask(rig, sdp, ...)                                                                  \
    offers_ask_words(rig, sdp, NULL, (const char *const[]){__VA_ARGS__, NULL})
/* The same, where it must be refused for that cause. Returns the KRR, or else the error. */
#define offers_refuse(rig, cause, sdp, ...)                                                        \
    offers_ask_words(rig, sdp, cause, (const char *const[]){__VA_ARGS__, NULL})
const char *offers_ask_words(struct rig *rig, const char *sdp, const char *cause,
                             const char *const *words);

/* The number that follows `label`, which must be there. */
uint32_t sdp_number(const char *sdp, const char *label);

/* Points a side of `group` from where the peer's SDP says to where the gateway's does. */
void offers_connect(struct lab_group *group, enum side side, const char *peer, const char *gateway);

/* Each side says something, and the other hears it. */
void offers_converse(struct rig *rig, const struct live_group *call);

json_int_t offers_status(struct rig *rig, const char *member);
