/* Affiliation between servers, as a presence document of one group (TS 24.379 9.3.1). */
#pragma once

#include "lib/proto/sip/body.h"

#define PIDF_TYPE "application/pidf+xml"
#define FILTER_TYPE "application/simple-filter+xml"

/* All that TS 24.379 9.2.2.3.3 allows, but for 0. */
#define FOR_EVER "4294967295"

enum { PUBLICATION_ID_MAX = 128 };

struct presence {
    const char *group, *user;
    const char *client;      /* NULL if the user is not affiliated */
    const char *publication; /* the p-id, or NULL */
};

/* Both are for secret_release. */
char *presence_write(const struct presence *presence);
char *presence_write_filter(const char *user);

struct presence_report {
    bool affiliated;
    char client[PUBLICATION_ID_MAX], publication[PUBLICATION_ID_MAX]; /* or empty */
};

/* What the document says of one user. */
bool presence_read(const struct sip_part *part, const char *user, struct presence_report *report,
                   struct error *error);
