/* Groups and units as SIP URIs. */
#include <inttypes.h>
#include <stdlib.h>

#include "lib/control/b2bua/issi/issi.h"

const char *issi_our_domain(const struct b2bua *b2bua)
{
    return sip_configuration(b2bua->sip)->rfss.domain;
}

const char *issi_group_uri(const struct talkgroup *group, const char *domain,
                           char out[ISSI_URI_MAX])
{
    snprintf(out, ISSI_URI_MAX, "sip:%s@%s;user=TIA-P25-SG", group->sgid, domain);
    return out;
}

const char *issi_unit_uri(uint64_t suid, const char *domain, char out[ISSI_URI_MAX])
{
    snprintf(out, ISSI_URI_MAX, "sip:%0*" PRIx64 "@%s;user=TIA-P25-SU", SUID_DIGITS, suid, domain);
    return out;
}

struct talkgroup *issi_read_group(struct b2bua *b2bua, const url_t *uri)
{
    return uri->url_user ? group_registry_find(b2bua, sgid, uri->url_user) : NULL;
}

uint64_t issi_read_unit(const url_t *uri)
{
    const char *user = uri->url_user;
    if (!user || strspn(user, "0123456789abcdefABCDEF") != SUID_DIGITS || user[SUID_DIGITS])
        return 0;
    return strtoull(user, NULL, 16);
}
