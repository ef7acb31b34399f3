/* [gms NAME]: a group management server, from which groups get their keys. */
#pragma once

#include "lib/control/config/kms.h"
#include "lib/proto/gms/request.h"
#include "lib/proto/sip/stack.h"

enum { HOST_NAME_LIMIT = 256 };

struct host_and_port {
    char host[HOST_NAME_LIMIT];
    uint16_t port;
};

/* Once config_load has returned, every default has been filled in. */
struct gms_config {
    char uri[CALL_URI_MAX];
    struct host_and_port server;
    enum sip_transport transport;
    char tls_name[HOST_NAME_LIMIT];
    struct endpoint listen; /* its port is 0 to let the route to the server decide */
    struct access_config access;
    char xcap_root[SERVER_URL_MAX]; /* empty to fetch no group documents */
    char directory[GMS_DIRECTORY_MAX];

    struct text_list groups; /* names and MCPTT IDs; empty for all that no other GMS has */
    enum gms_role role;
    char user[CALL_URI_MAX], identity[CALL_URI_MAX], constituent[CALL_URI_MAX];
    char recipient[CALL_URI_MAX];
    char signer[IDENTITY_URI_MAX];
    char kms[CALL_NAME_MAX], kms_uri[IDENTITY_URI_MAX];
    unsigned quirks;
    bool csk;
    char csk_recipient[IDENTITY_URI_MAX];
    nanos expires, probe, overlap;

    struct text_list members;
    char members_kms[CALL_NAME_MAX], members_kms_uri[IDENTITY_URI_MAX]; /* empty for our own */
};

/* The MCPTT ID that an item of `groups` stands for, or NULL. */
const char *gms_group_id(const struct config *config, const char *item);

/* Whether a GMS is to key that group. */
bool gms_keys_group(const struct config *config, const struct call_config *group);
