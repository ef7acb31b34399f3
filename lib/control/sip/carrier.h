/* How key messages travel to and from one MCPTT server: the relay_ settings of [mcptt NAME]. */
#pragma once

#include "lib/control/config/config.h"

enum otar_carrier {
    CARRIER_SECURITY_DATA,
    CARRIER_MCDATA_SECURITY_DATA,
    CARRIER_SHORT_DATA,
    CARRIER_MIKEY_SAKKE,
    CARRIER_COUNT
};

extern const char *const otar_carrier_names[CARRIER_COUNT];

struct carrier_config {
    enum otar_carrier carrier;
    char psi[CALL_URI_MAX]; /* empty for the participating function's */
    uint8_t type;           /* the first octet of Interworking Security Data */
    bool name_entity;
    uint8_t application; /* of short data; 0 if none is agreed */
    uint8_t purpose;     /* of the MIKEY transport key */
    char kms[CALL_NAME_MAX];
    unsigned quirks;
};

/* For the [mcptt] section that holds it. */
bool carrier_check(const struct carrier_config *carrier, const struct section *section,
                   const struct config *config, struct error *error);
