#include "lib/control/sip/carrier.h"

#include "lib/control/config/kms.h"

const char *const otar_carrier_names[CARRIER_COUNT] = {"security-data", "mcdata-security-data",
                                                       "short-data", "mikey-sakke"};

bool carrier_check(const struct carrier_config *carrier, const struct section *section,
                   const struct config *config, struct error *error)
{
    if (carrier->carrier == CARRIER_SHORT_DATA)
        return section_require(section, "relay_application",
                               "without one, clients show the message to their users", error);
    if (carrier->carrier != CARRIER_MIKEY_SAKKE)
        return true;
    return section_require(section, "relay_purpose", "no standard assigns the tag", error) &&
           section_require(section, "relay_kms", "name the [kms] of the server's users", error) &&
           (config_kms_uri(config, carrier->kms) ||
            section_failure(section, "relay_kms", error, "there is no such [kms]"));
}
