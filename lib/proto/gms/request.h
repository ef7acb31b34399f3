/* The body of a SUBSCRIBE to one group's document and keys (TS 24.481 6.3.13). */
#pragma once

#include "lib/proto/gms/names.h"
#include "lib/proto/gms/signing.h"

/* On what grounds a subscriber asks. */
enum gms_role {
    GMS_AS_CLIENT,  /* a member's access token (6.3.13.2.1) */
    GMS_AS_PEER,    /* a GMS, for one of its users who is a member (6.3.13.3.2.4) */
    GMS_AS_PARTNER, /* a GMS, for its group that is part of a temporary one (6.3.13.2.3) */
    GMS_ROLE_COUNT
};

struct gms_request {
    enum gms_role role;
    const char *grounds; /* the token, the user's ID or the constituent group's */
    const char *group_id;
    const char *directory; /* only for writing */
    bool document, keys;
};

void gms_request_write(su_home_t *home, const struct gms_request *request,
                       const struct xml_keys *keys, struct sip_body *body);

/* Its text is in `home`. */
bool gms_request_read(su_home_t *home, const struct sip_body *body, const struct xml_keys *keys,
                      struct gms_request *request, struct error *error);
