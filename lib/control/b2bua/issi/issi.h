/* The gateway as a peer RFSS on the ISSI (TIA-102.BACA), home or serving. */
#pragma once

#include "lib/control/b2bua/core/call.h"

#define ISSI_BODY_TYPE "application/x-tia-p25-issi"
#define ISSI_ACCEPT "Accept: " SDP_TYPE ";level=1," ISSI_BODY_TYPE "\r\n"
#define ISSI_NETWORK "p25dr"
#define ISSI_UNKNOWN_GROUP "TIA-P25-ISSI-21:Unknown target group"
#define ISSI_NO_RTP_RESOURCE "TIA-P25-ISSI-0A:No RTP resource"

enum { ISSI_URI_MAX = 80, SUID_DIGITS = 14 };

/* Has the SIP service hand over the RFSSs' requests. */
void issi_serve(struct b2bua *b2bua);

/* Fills in the SUIDs and the RFSS for a phone's call to a radio. False if no RFSS is its home. */
bool issi_address_private_call(struct b2bua *b2bua, const struct group_config *settings,
                               struct private_call *ends, uint32_t radio, uint32_t phone);

/* names.c. `domain` is an RFSS's, or ISSI_NETWORK. */
const char *issi_group_uri(const struct talkgroup *group, const char *domain,
                           char out[ISSI_URI_MAX]);
const char *issi_unit_uri(uint64_t suid, const char *domain, char out[ISSI_URI_MAX]);
/* NULL or 0 if the URI names none. */
struct talkgroup *issi_read_group(struct b2bua *b2bua, const url_t *uri);
uint64_t issi_read_unit(const url_t *uri);
const char *issi_our_domain(const struct b2bua *b2bua);

/* register.c */
void issi_registration_keep(struct talkgroup *group);
void issi_registration_forget(struct talkgroup *group, bool withdraw);
sip_handler issi_registration_take;
