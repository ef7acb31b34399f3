/* sofia-sip's transactions and messages. Include it before any other header of those. */
#pragma once

/* The types of the contexts that sofia-sip hands back. */
#define NTA_LEG_MAGIC_T void
#define NTA_INCOMING_MAGIC_T void
#define NTA_OUTGOING_MAGIC_T void
#include <sofia-sip/nta.h>
#include <sofia-sip/nta_stateless.h>
#include <sofia-sip/nta_tport.h>
#include <sofia-sip/sip_header.h>

#include "lib/proto/sip/body.h"

/* The parts of a message's body, which point into it. */
bool sip_read_body(const sip_t *message, struct sip_body *body, struct error *error);
/* The value of a header that sofia-sip does not know, such as P-Asserted-Service; or NULL. */
const char *sip_other_header(const sip_t *message, const char *name);
