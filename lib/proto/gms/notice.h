/* What one NOTIFY says about one group: an xcap-diff document (RFC 5874), with the group's key
 * document inside it (TS 24.481 7.7). */
#pragma once

#include "base/xml.h"
#include "lib/proto/gms/names.h"

enum { GMS_BODY_MAX = 256 << 10, GMS_NOTICE_KEY_LIMIT = 64, GMS_ETAG_MAX = 128 };

enum gms_change { GMS_UNMENTIONED, GMS_PRESENT, GMS_GONE };

/* An I_MESSAGE. */
struct gms_sealed_key {
    uint8_t *octets;
    size_t size;
    char *temporary_id; /* the temporary group that it is for, or NULL */
};

/* All zeros is an empty one. */
struct gms_notice {
    enum gms_change document, keys; /* keys that are present are all that there are */
    char etag[GMS_ETAG_MAX];
    size_t key_count;
    struct gms_sealed_key *sealed;
};

/* Leaves out what concerns other groups. Clear it whatever the result. */
bool gms_notice_read(const xmlNode *root, const char *group_id, struct gms_notice *notice,
                     struct error *error);

/* The root of a new document. */
xmlNode *gms_notice_write(const struct gms_notice *notice, const char *xcap_root,
                          const char *group_id);

/* Takes the octets, which came from malloc. `temporary_id` is copied, and may be NULL. */
void gms_notice_add_key(struct gms_notice *notice, uint8_t *octets, size_t size,
                        const char *temporary_id);

void gms_notice_clear(struct gms_notice *notice);
