/* The bodies and headers that MCPTT servers exchange (TS 24.379 6.3, F.1). */
#pragma once

#include "lib/control/sip/sip.h"
#include "lib/proto/sip/services.h"

enum { MCPTT_XML_MAX = 64 << 10, MCPTT_HEADERS_MAX = 1024, MCPTT_CONTACT_MAX = 256 };

/* The two services name the same elements, each with its own prefix. */
enum mc_service { SERVICE_MCPTT, SERVICE_MCDATA, MC_SERVICE_COUNT };

extern const char *const info_types[MC_SERVICE_COUNT];

enum mcptt_flag { MCPTT_UNSAID, MCPTT_FALSE, MCPTT_TRUE };

/* What is absent is empty. */
struct mcptt_info {
    char session_type[32];
    char request_uri[CALL_URI_MAX], calling_user[CALL_URI_MAX];
    char called_party[CALL_URI_MAX], calling_group[CALL_URI_MAX];
    enum mcptt_flag emergency;
    enum mc_service service;
    const char *request_type; /* only written; or NULL */
};

/* A body without that service's part reads as all empty. */
bool mcptt_info_read(const struct sip_body *body, enum mc_service service, struct mcptt_info *info,
                     struct error *error);
/* For secret_release. */
char *mcptt_info_write(const struct mcptt_info *info);

/* The one entry of a resource list. False unless there is exactly one. */
bool mcptt_resource_list_read(const struct sip_part *part, char uri[CALL_URI_MAX],
                              struct error *error);
/* For secret_release. */
char *mcptt_resource_list_write(const char *uri);

/* Accept-Contact, P-Asserted-Service and P-Asserted-Identity; and then `more`. */
void mcptt_headers(const struct sip_peer *peer, const char *more, char out[MCPTT_HEADERS_MAX]);
/* The value of our Contact. With `focus` it names a new session that we control. */
void mcptt_contact(const struct sip_peer *peer, bool focus, char out[MCPTT_CONTACT_MAX]);
