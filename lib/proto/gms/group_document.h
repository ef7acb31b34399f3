/* A group document (TS 24.481 7.2), as far as it concerns the protection of voice. */
#pragma once

#include "base/xml.h"
#include "keys/kms/https.h"
#include "lib/proto/gms/names.h"

enum { GMS_DOCUMENT_MAX = 4 << 20 }; /* room for some 20,000 members */

struct group_document {
    bool clear; /* protect-media is false; while it is regrouped, the temporary group's is */
    char temporary_id[GROUP_ID_MAX]; /* empty unless it is regrouped */
};

bool group_document_read(const void *octets, size_t size, const char *group_id,
                         struct group_document *document, struct error *error);

struct xcap_client {
    struct https_settings https;
    const char *root, *directory;
    const char *token;    /* a client's */
    const char *asserted; /* or the user for whom a peer asks; NULL for a client */
    const atomic_bool *stop;
};

/* Blocks. It asks for the document without its members (6.3.16), and if that is refused for all of
 * it (6.3.3). */
enum kms_result group_document_fetch(const struct xcap_client *client, const char *group_id,
                                     struct group_document *document, struct error *error);

/* Fails for an element below `root` that must be understood and is not among the `known` names,
 * which end with NULL (7.2.8, 7.7.8). */
bool gms_check_understood(const xmlNode *root, const char *const *known, struct error *error);
