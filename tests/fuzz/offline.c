#include "tests/fuzz/offline.h"

#include "lib/control/config/config.h"
#include "tests/fuzz/fuzz.h"

struct lab_group fuzz_group(enum lmr_kind kind, enum floor_role role)
{
    const struct lab_addresses addresses = lab_default_addresses();
    struct lab_group group = lab_group_make(0, kind, &addresses);
    if (role != FLOOR_NONE)
        lab_group_add_floor(&group, role);
    /* Fixed, so that a saved input still authenticates in another run. */
    memset(group.gmk.key, 1, sizeof(group.gmk.key));
    memset(group.gmk.rand, 2, sizeof(group.gmk.rand));
    memset(group.spk.key, 3, sizeof(group.spk.key));
    memset(group.spk.rand, 4, sizeof(group.spk.rand));
    memset(group.p25.key, 5, sizeof(group.p25.key));
    group.srtp =
        (struct srtp_link_key){.suite = SRTP_AES_128_GCM, .send.key = {6}, .receive.key = {7}};
    return group;
}

char *fuzz_keys(enum lmr_kind kind)
{
    const struct lab_group group = fuzz_group(kind, FLOOR_SERVER);
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    lab_group_write_gmk(&group, out);
    lab_group_write_spk(&group, out);
    lab_group_write_lmr_key(&group, out);
    fclose(out);
    return text;
}

struct gateway *fuzz_gateway(enum lmr_kind kind, const struct offline_ops *ops)
{
    char *keys = fuzz_keys(kind);
    fuzz_file("keys.ini", keys, strlen(keys));
    free(keys);
    struct config *config =
        config_load(fuzz_file("crossband.ini", FUZZ_NODE, strlen(FUZZ_NODE)), &fuzz_error);
    REQUIRE(config);
    struct gateway *gateway = gateway_open(config, ops, &fuzz_error);
    REQUIRE(gateway);
    return gateway;
}
