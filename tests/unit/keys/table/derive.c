#include "keys/table/derive.h"

#include "base/bytes.h"
#include "tests/support/testing.h"

static uint32_t json_id(const json_t *object, const char *member)
{
    uint8_t octets[4];
    assert_int_equal(json_octets(object, member, octets, sizeof(octets)), sizeof(octets));
    return bytes_get_be32(octets);
}

static void assert_octets(const json_t *object, const char *member, const uint8_t *actual)
{
    uint8_t expected[DERIVED_SIZE];
    const size_t size = json_octets(object, member, expected, sizeof(expected));
    assert_memory_equal(actual, expected, size);
}

static void vendors_keys_match(void **state)
{
    json_t *vectors = reference_json("vectors/mcptt/key-derivation.json"), *item;
    size_t i, identifiers = 0, masters = 0;
    json_array_foreach (json_object_get(vectors, "cases"), i, item) {
        struct mc_key key = {0};
        json_octets(item, "key", key.key, sizeof(key.key));
        if (json_object_get(item, "guk_id")) {
            const char *sender = json_string_value(json_object_get(item, "sender"));
            key.id = json_id(item, "key_id");
            assert_int_equal(derive_user_salt(key.key, sender), json_id(item, "user_salt"));
            assert_int_equal(derive_guk_id(&key, sender), json_id(item, "guk_id"));
            identifiers++;
        }
        if (json_object_get(item, "master_key")) {
            const unsigned cs_id = json_integer_value(json_object_get(item, "cs_id"));
            key.rand_size = json_octets(item, "rand", key.rand, sizeof(key.rand));
            struct srtp_master master;
            derive_srtp_master(&key, cs_id, json_id(item, "csb_id"), &master);
            assert_octets(item, "master_key", master.key);
            assert_octets(item, "master_salt", master.salt);
            assert_int_equal(bytes_get_be16(master.salt + SRTP_GCM_SALT_SIZE), 0);
            masters++;
        }
    }
    assert_true(identifiers >= 4 && masters >= 5);
    json_decref(vectors);
}

static void kdf_gives_the_vendors_dpck(void **state)
{
    json_t *vectors = reference_json("vectors/mcptt/key-derivation.json");
    const json_t *item = json_array_get(json_object_get(vectors, "dpck"), 0);
    uint8_t key[MC_KEY_SIZE], id[4], out[DERIVED_SIZE];
    json_octets(item, "dppk", key, sizeof(key));
    const struct kdf_parameter parameter = {id, json_octets(item, "dppk_id", id, sizeof(id))};
    assert_true(derive_kdf(key, sizeof(key), 0x53, &parameter, 1, out));
    assert_octets(item, "dpck", out + MC_KEY_SIZE);
    json_decref(vectors);
}

static void kdf_refuses_oversized_parameters(void **state)
{
    static const uint8_t zeros[KDF_MAX_PARAMETERS_SIZE];
    uint8_t out[DERIVED_SIZE];
    struct kdf_parameter parameter = {zeros, sizeof(zeros) - 2};
    assert_true(derive_kdf(zeros, MC_KEY_SIZE, 0x50, &parameter, 1, out));
    parameter.size++;
    assert_false(derive_kdf(zeros, MC_KEY_SIZE, 0x50, &parameter, 1, out));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(vendors_keys_match),
        cmocka_unit_test(kdf_gives_the_vendors_dpck),
        cmocka_unit_test(kdf_refuses_oversized_parameters),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
