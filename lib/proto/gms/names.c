#include "lib/proto/gms/names.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"

#define KEYS_NODE "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=" GMS_KEYS_NAMESPACE ")"

void gms_path(enum gms_resource resource, const char *directory, const char *group_id,
              char path[GMS_PATH_MAX])
{
    const bool keys = resource == GMS_KEYS;
    char *end = path + sprintf(path, "%s/global/%.*s/",
                               keys ? GMS_KEYS_APPLICATION : GMS_GROUPS_APPLICATION,
                               GMS_DIRECTORY_MAX, directory);
    for (size_t i = 0; i < GROUP_ID_MAX && group_id[i]; i++) {
        const unsigned char character = group_id[i];
        /* RFC 3986's pchar, as the standard's examples leave ':' and '@' alone. */
        if (isalnum(character) || strchr("-._~!$&'()*+,;=:@", character))
            *end++ = group_id[i];
        else
            end += sprintf(end, "%%%02X", character);
    }
    stpcpy(end, keys ? KEYS_NODE : "");
}

static bool decode_segment(const char *segment, char out[GROUP_ID_MAX])
{
    size_t length = 0;
    for (; *segment && *segment != '/' && length < GROUP_ID_MAX - 1; length++) {
        uint8_t octet = *segment++;
        if (octet == '%') {
            if (!segment[0] || !segment[1] ||
                text_from_hex((char[]){segment[0], segment[1], '\0'}, &octet, 1) != 1 || !octet)
                return false;
            segment += 2;
        }
        out[length] = (char)octet;
    }
    out[length] = '\0';
    return length && (!*segment || *segment == '/');
}

/* What follows "APPLICATION/global/DIRECTORY/", or NULL. */
static const char *after_directory(const char *path, const char *prefix)
{
    const char *start = strstr(path, prefix);
    const char *slash = start ? strchr(start + strlen(prefix), '/') : NULL;
    return slash ? slash + 1 : NULL;
}

enum gms_resource gms_path_read(const char *path, char group_id[GROUP_ID_MAX])
{
    const char *keys = after_directory(path, GMS_KEYS_APPLICATION "/global/");
    const char *segment = keys ? keys : after_directory(path, GMS_GROUPS_APPLICATION "/global/");
    if (!segment || !decode_segment(segment, group_id))
        return GMS_OTHER_RESOURCE;
    return keys ? GMS_KEYS : GMS_DOCUMENT;
}
