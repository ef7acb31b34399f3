/* Vendors' departures from TS 33.180. Each is a setting for one peer or KMS, and off by default. */
#pragma once

#include "base/error.h"

enum mikey_quirk {
    QUIRK_SHORT_SIGNED_RANGE = 1 << 0, /* the signature leaves out the SIGN payload's header */
    QUIRK_HEX_SIGNING_UID = 1 << 1,    /* ECCSI takes the UID as lower-case hex text */
    QUIRK_HEX_SEALING_UID = 1 << 2,    /* and so does SAKKE */
    QUIRK_CLEAR_PARAMETERS = 1 << 3,   /* 17 unencrypted octets stand for "no key parameters" */
    QUIRK_IGNORE_STATUS = 1 << 4,      /* status 0 is a usable key, so the peer cannot revoke */
    QUIRK_UNIX_KEY_PERIODS = 1 << 5,   /* key periods count from 1970 instead of 1900 */
};

/* Those that lie in how a KMS issues its keys. */
#define QUIRKS_OF_A_KMS (QUIRK_HEX_SIGNING_UID | QUIRK_HEX_SEALING_UID | QUIRK_UNIX_KEY_PERIODS)

#define QUIRK_NAMES                                                                                \
    "short-signed-range, hex-signing-uid, hex-sealing-uid, clear-parameters, ignore-status, "      \
    "unix-key-periods"

/* Adds to `quirks` those in a list of names, with commas or spaces between them. */
bool mikey_quirks_from_text(const char *text, unsigned *quirks, struct error *error);
