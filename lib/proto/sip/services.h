/* How SIP names the mission critical services, and the bodies that several parts send. */
#pragma once

/* `name` is "mcptt", "mcdata" or "mcdata.sds" (TS 24.379 annex D and E). */
#define SERVICE_URN(name) "urn:urn-7:3gpp-service.ims.icsi." name
#define SERVICE_TAG(name) "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi." name "\""
#define SERVICE_HEADERS(name)                                                                      \
    "Accept-Contact: *;+g.3gpp." name ";require;explicit\r\n"                                      \
    "Accept-Contact: *;" SERVICE_TAG(name) ";require;explicit\r\n"                                 \
                                           "P-Asserted-Service: " SERVICE_URN(name) "\r\n"

/* TS 24.379 F.1 and TS 24.282 D.1 */
#define INFO_TYPE(name) "application/vnd.3gpp." name "-info+xml"
#define INFO_NAMESPACE(name) "urn:3gpp:ns:" name "Info:1.0"

#define MCPTT_INFO_TYPE INFO_TYPE("mcptt")
#define RESOURCE_LISTS_TYPE "application/resource-lists+xml"
#define RESOURCE_LISTS_NAMESPACE "urn:ietf:params:xml:ns:resource-lists"
#define MIKEY_TYPE "application/mikey"
