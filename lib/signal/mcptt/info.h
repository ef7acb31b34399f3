/* The bodies and headers that MCPTT servers exchange (TS 24.379 6.3, F.1). */
#pragma once

#include "lib/signal/sip/sip.h"

#define MCPTT_INFO_TYPE "application/vnd.3gpp.mcptt-info+xml"
#define RESOURCE_LISTS_TYPE "application/resource-lists+xml"

#define MCPTT_SERVICE_TAG "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\""

enum { MCPTT_XML_MAX = 64 << 10, MCPTT_HEADERS_MAX = 768, MCPTT_CONTACT_MAX = 256 };

enum mcptt_flag { MCPTT_UNSAID, MCPTT_FALSE, MCPTT_TRUE };

/* What is absent is empty. */
struct mcptt_info {
    char session_type[32];
    char request_uri[CALL_URI_MAX], calling_user[CALL_URI_MAX];
    char called_party[CALL_URI_MAX], calling_group[CALL_URI_MAX];
    enum mcptt_flag emergency;
};

/* A body without the part reads as all empty. */
bool mcptt_info_read(const struct sip_body *body, struct mcptt_info *info, struct error *error);
/* For secret_release. */
char *mcptt_info_write(const struct mcptt_info *info);

/* The one entry of a resource list. False unless there is exactly one. */
bool resource_list_read(const struct sip_part *part, char uri[CALL_URI_MAX], struct error *error);
/* For secret_release. */
char *resource_list_write(const char *uri);

/* Accept-Contact, P-Asserted-Service and P-Asserted-Identity; and then `more`. */
void mcptt_headers(const struct sip_peer *peer, const char *more, char out[MCPTT_HEADERS_MAX]);
/* The value of our Contact. With `focus` it names a new session that we control. */
void mcptt_contact(const struct sip_peer *peer, bool focus, char out[MCPTT_CONTACT_MAX]);
