/* The KmsCertificate element (TS 33.180 D.3.2). */
#pragma once

#include "base/xml.h"
#include "keys/mikey/identity.h"

#define KMS_NAMESPACE "urn:3gpp:ns:mcsecKMSInterface:1.0"

/* Checks the form; key_ring_add checks the keys. */
bool kms_certificate_read(const xmlNode *element, struct kms_certificate *certificate,
                          struct error *error);

/* Fills in an empty KmsCertificate element. */
void kms_certificate_write(xmlNode *element, const struct kms_certificate *certificate);

/* Reads the child of that name, which must be there and hold a URI. */
bool kms_read_uri(const xmlNode *parent, const char *name, char uri[IDENTITY_URI_MAX],
                  struct error *error);

/* Reads the optional Revoked child of a certificate or key set. */
bool kms_read_revoked(const xmlNode *parent, bool *revoked, struct error *error);
