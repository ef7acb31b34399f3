/* The names that group management uses (TS 24.481), and the addresses of its resources. */
#pragma once

#include <stdbool.h>

#include "keys/table/table.h"
#include "lib/proto/sip/services.h"

#define GMS_EVENT "xcap-diff"
#define GMS_SERVICE SERVICE_URN("mcptt")
#define GMS_GROUPS_APPLICATION "org.openmobilealliance.groups"
#define GMS_KEYS_APPLICATION "org.3gpp.MCPTT-GKTP"
#define GMS_DIRECTORY "byGroupID"

#define GMS_NOTICE_TYPE "application/xcap-diff+xml"
#define GMS_DOCUMENT_TYPE "application/vnd.oma.poc.groups+xml"
#define GMS_OPERATION_TYPE "application/vnd.3gpp.GMOP+xml"

#define GMS_GROUP_NAMESPACE "urn:oma:xml:poc:list-service"
#define GMS_INFO_NAMESPACE "urn:3gpp:ns:mcpttGroupInfo:1.0"
#define GMS_KEYS_NAMESPACE "urn:3gpp:ns:mcpttGKTP:1.0"

enum { GMS_DIRECTORY_MAX = 32, GMS_PATH_MAX = 3 * GROUP_ID_MAX + 256 };

enum gms_resource { GMS_OTHER_RESOURCE, GMS_DOCUMENT, GMS_KEYS };

/* Below the XCAP root (7.2.10.2, 7.7.10). */
void gms_path(enum gms_resource resource, const char *directory, const char *group_id,
              char path[GMS_PATH_MAX]);

/* The inverse, for any directory and any escaping. */
enum gms_resource gms_path_read(const char *path, char group_id[GROUP_ID_MAX]);
