/* Enveloped XML signatures as TS 33.180 profiles them (D.2.2, D.4.2): SHA-256 digests, and
 * HMAC-SHA256 or ECDSA-SHA256. Any thread but a worker may use these. */
#pragma once

#include "base/xml.h"

#define XML_SIGNATURE_NAMESPACE "http://www.w3.org/2000/09/xmldsig#"

/* Either a shared secret or PEM text. A certificate is pinned: no chain is followed. */
struct signature_key {
    const uint8_t *secret;
    size_t secret_size;
    const char *name; /* of the secret; may be NULL */

    const char *certificate_pem;
    const char *private_pem; /* only for signing */
};

/* Gives the element a random Id, and appends a Signature of all of it. */
bool signature_add(xmlNode *element, const struct signature_key *key, struct error *error);

/* The element's own Signature, or NULL. */
xmlNode *signature_of(const xmlNode *element);

/* Whether the element's own Signature is by one of the keys, and covers the element or else its
 * child `content`, which may be NULL. The caller must then read nothing outside `content`. */
bool signature_verify(xmlNode *element, xmlNode *content, const struct signature_key *keys,
                      size_t key_count, struct error *error);
