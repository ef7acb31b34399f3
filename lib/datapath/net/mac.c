#include "lib/datapath/net/mac.h"

#include <stdio.h>

const char *mac_to_text(const struct mac *mac, char out[MAC_TEXT_MAX])
{
    const uint8_t *at = mac->octets;
    snprintf(out, MAC_TEXT_MAX, "%02x:%02x:%02x:%02x:%02x:%02x", at[0], at[1], at[2], at[3], at[4],
             at[5]);
    return out;
}
