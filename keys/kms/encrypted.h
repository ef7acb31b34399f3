/* The elements of XML Encryption that a KMS's wrapped keys and SIP's encrypted content share
 * (TS 33.180 D.3.1, 9.3.4). Each has a cipher of its own. */
#pragma once

#include "base/xml.h"

#define XML_ENCRYPTION_NAMESPACE "http://www.w3.org/2001/04/xmlenc#"

/* Appends an EncryptedKey or an EncryptedData, as `name` says. `value` is in base64. */
xmlNode *encrypted_add(xmlNode *parent, const char *name, const char *algorithm,
                       const char *key_name, const char *value);

/* The base64 in such an element, for secret_release; or NULL. */
char *encrypted_value(const xmlNode *element);
