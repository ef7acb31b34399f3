/* Encrypting parts of the XML in a SIP message, under a CSK (TS 24.379 6.6.2, TS 33.180 9.3.4). */
#pragma once

#include "base/base64.h"
#include "base/xml.h"
#include "keys/table/derive.h"

/* All zeros is none: then nothing is hidden or signed. Wipe it after use. */
struct xml_keys {
    bool present;
    uint8_t cipher[MC_KEY_SIZE], integrity[MC_KEY_SIZE];
    char name[BASE64_CAPACITY(4)];
};

/* TS 33.180 F.1.4. */
void xml_encrypt_derive_keys(const struct mc_key *csk, const char *user_uri, struct xml_keys *keys);

/* Replaces the element's one child by an EncryptedData. */
void xml_encrypt_content(const struct xml_keys *keys, xmlNode *element);
void xml_encrypt_uri(const struct xml_keys *keys, xmlNode *element, const char *attribute);

/* Undoes both, wherever below `root` they were done. */
bool xml_encrypt_open(const struct xml_keys *keys, xmlNode *root, struct error *error);
