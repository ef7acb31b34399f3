/* Signing the XML parts of a SIP message, under a CSK (TS 24.379 6.6.3, TS 33.180 9.3.5). The
 * signatures are a part of their own, and refer to the others by their Content-IDs.
 *
 * These are detached signatures of octets, where keys/kms/signature.h has enveloped ones of XML.
 * xmlsec could reach a part only through I/O callbacks that the whole process shares. */
#pragma once

#include <sofia-sip/sip.h>

#include "lib/proto/gms/xml_encrypt.h"
#include "lib/proto/sip/body.h"

#define SIGNATURES_TYPE "application/vnd.3gpp.mcptt-signed+xml"

/* Adds an XML part, and frees its document. It is signed if there are keys. */
void gms_body_add_xml(su_home_t *home, struct sip_body *body, const struct xml_keys *keys,
                      const char *type, xmlNode *root);
/* After the last of those. */
void gms_body_sign(su_home_t *home, struct sip_body *body, const struct xml_keys *keys);

/* A body as the SIP stack takes it. All zeros is none. */
struct gms_payload {
    const char *type;
    sip_payload_t *octets;
};

struct gms_payload gms_body_join(su_home_t *home, const struct sip_body *body);

/* With keys, a part that is not signed fails too. */
bool gms_body_verify(const struct sip_body *body, const struct sip_part *part,
                     const struct xml_keys *keys, struct error *error);
