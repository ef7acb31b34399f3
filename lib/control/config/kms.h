/* [kms NAME]: a KMS whose keys or certificate the gateway has. */
#pragma once

#include <limits.h>

#include "keys/kms/initiator.h"
#include "lib/control/config/config.h"
#include "lib/control/config/parse.h"

enum { SERVER_URL_MAX = 1024 };

/* How the gateway and a server know each other. Any of the paths may be empty. */
struct access_config {
    char ca[PATH_MAX], certificate[PATH_MAX], private_key[PATH_MAX], token_file[PATH_MAX];
    char proxy[SERVER_URL_MAX];
    nanos timeout;
};

/* Their rows, in a table for a type whose member `access` they fill. */
#define ACCESS_SETTINGS(type)                                                                      \
    {SETTING("ca", parse_path, type, access.ca)},                                                  \
        {SETTING("certificate", parse_path, type, access.certificate)},                            \
        {SETTING("private_key", parse_path, type, access.private_key)},                            \
        {SETTING("token_file", parse_path, type, access.token_file)},                              \
        {SETTING("http_proxy", parse_text, type, access.proxy)},                                   \
    {                                                                                              \
        SETTING("timeout", parse_duration, type, access.timeout), .min = 100 * MILLISECOND,        \
                                                                  .max = 60 * SECOND               \
    }

/* Can the files be read, and are the secret ones private? */
bool access_check(const struct section *section, const struct access_config *access,
                  struct error *error);
/* It points into `access`. */
struct https_settings access_https(const struct access_config *access);
/* The token that the file holds now, or "" if none is named. For secret_release; NULL on failure.
 */
char *access_token(const struct access_config *access, struct error *error);

setting_parser access_parse_quirks;    /* unsigned: enum mikey_quirk */
setting_parser access_parse_https_url; /* char[], without a final slash */

struct shared_key_config {
    char file[PATH_MAX];
    char name[KMS_KEY_NAME_MAX];
};

struct kms_config {
    char uri[IDENTITY_URI_MAX];
    struct text_list users; /* ours. With `url` it is never empty, and the first one signs in */
    unsigned quirks;

    char url[SERVER_URL_MAX]; /* empty unless we are its client */
    struct access_config access;
    struct shared_key_config transport, integrity;
    bool derived_keys;
    nanos refresh, lead;
    struct kms_redirect_policy redirects;

    struct text_list saved;

    bool own;
    char secrets[PATH_MAX]; /* empty to keep them in the stored state */
    char export_path[PATH_MAX];
    nanos key_period;

    /* What the files held when the configuration was loaded. */
    struct kms_protection protection;
    struct kms_keys saved_keys;
};

/* The URI of the [kms] section with that name, or NULL. */
const char *config_kms_uri(const struct config *config, const char *name);
