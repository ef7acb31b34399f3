/* The key file's sections. */
#pragma once

#include "keys/table/table.h"
#include "lib/control/config/config.h"
#include "lib/control/config/parse.h"

/* The values of each. */
struct key_config {
    struct gmk gmk;       /* of [gmk] */
    struct link_key link; /* of the others */
    struct text_list groups;

    /* As they were written. */
    struct octets key, rand, salt, receive_key, receive_salt;
};

extern const struct section_type *const key_sections[KEY_KIND_COUNT];

/* As config_hand_over. A key must last only for as long as the keyring holds it. */
void config_hand_over_keys(struct config *config, struct config *heir);

/* Whether the key file has a key of that kind and name, or for [p25] that "sln:N". */
bool config_has_key(const struct config *config, const struct section_type *type, const char *name);
