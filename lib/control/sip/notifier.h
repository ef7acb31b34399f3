/* A peer's subscription to us (RFC 6665). Its later SUBSCRIBEs go to that method's handler. */
#pragma once

#include "lib/control/sip/sip.h"

struct sip_notifier;

/* Before the 200. */
struct sip_notifier *sip_notifier_open(struct sip_incoming *subscribe);
/* Whether a request is in its dialog. */
bool sip_notifier_owns(const struct sip_notifier *notifier, const struct sip_incoming *request);
/* The outcome is not reported. */
void sip_notify(struct sip_notifier *notifier, const char *headers, const struct sip_body *body);
/* NULL is allowed. */
void sip_notifier_close(struct sip_notifier *notifier);
