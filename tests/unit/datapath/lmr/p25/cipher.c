#include "tests/support/testing.h"

#include "base/bytes.h"
#include "keys/table/aes.h"
#include "lib/datapath/lmr/p25/cipher.h"

static struct p25_key make_key(uint8_t algorithm, const char *hex)
{
    struct p25_key key = {.algorithm = algorithm};
    _Alignas(16) uint8_t unused[sizeof(key.schedule.aes)];
    hex_octets(hex, key.key, sizeof(key.key));
    IMB_AES_KEYEXP_256(aes_manager(), key.key, key.schedule.aes, unused);
    return key;
}

static void assert_keystream_begins(struct p25_key key, const char *hex)
{
    uint8_t keystream[P25_KEYSTREAM_SIZE], expected[16];
    const size_t size = hex_octets(hex, expected, sizeof(expected));
    p25_keystream(&key, 0x1234567890abcdef, keystream);
    assert_memory_equal(keystream, expected, size);
}

static void the_standards_examples_match(void **state)
{
    assert_int_equal(p25_mi_next(0x1234567890abcdef), 0x6fe2802aa403828b);
    assert_int_equal(p25_mi_previous(0xff35b1909449b835), 0x6fe2802aa403828b);
    assert_keystream_begins(make_key(P25_DES, "0123456789abcdef"), "5d976a504786581f");
    assert_keystream_begins(make_key(P25_AES_256, "0123456789abcdef23456789abcdef01"
                                                  "456789abcdef01236789abcdef012345"),
                            "a4a452206523e33bad358af571cb029a");
}

/* Under a weak key DES is its own inverse, so the second block is the MI. Parity is ignored. */
static void a_weak_des_key_still_works(void **state)
{
    assert_keystream_begins(make_key(P25_DES, "0101010101010101"), "1234567890abcdef");
    assert_keystream_begins(make_key(P25_DES, "ffffffffffffffff"), "1234567890abcdef");
}

static void check_superframe(const struct p25_key *key, const json_t *superframe)
{
    uint8_t mi[9], next[9], keystream[P25_KEYSTREAM_SIZE], got[IMBE_FRAME_SIZE],
        expected[P25_KEYSTREAM_SIZE];
    json_octets(superframe, "mi", mi, sizeof(mi));
    json_octets(superframe, "next_mi", next, sizeof(next));
    assert_int_equal(p25_mi_next(bytes_get_be64(mi)), bytes_get_be64(next));
    assert_int_equal(p25_mi_previous(bytes_get_be64(next)), bytes_get_be64(mi));
    p25_keystream(key, bytes_get_be64(mi), keystream);
    for (unsigned position = 0; position < P25_SUPERFRAME; position++) {
        hex_octets(
            json_string_value(json_array_get(json_object_get(superframe, "clear"), position)), got,
            sizeof(got));
        hex_octets(
            json_string_value(json_array_get(json_object_get(superframe, "cipher"), position)),
            expected, sizeof(expected));
        p25_crypt_frame(keystream, position, got);
        assert_memory_equal(got, expected, IMBE_FRAME_SIZE);
    }
    json_octets(superframe, "lsd_clear", got, sizeof(got));
    json_octets(superframe, "lsd_cipher", expected, sizeof(expected));
    p25_crypt_data(keystream, P25_LDU - 1, got);
    p25_crypt_data(keystream, P25_SUPERFRAME - 1, got + 2);
    assert_memory_equal(got, expected, 4);
}

static void full_rate_vectors_match(void **state)
{
    json_t *root = reference_json("vectors/p25/wire/encryption.json"), *test, *superframe;
    size_t i, j, checked = 0;
    json_array_foreach (json_object_get(root, "cases"), i, test) {
        if (json_integer_value(json_object_get(test, "phase")) != 1)
            continue;
        const struct p25_key key = make_key(json_integer_value(json_object_get(test, "algid")),
                                            json_string_value(json_object_get(test, "key")));
        json_array_foreach (json_object_get(test, "superframes"), j, superframe) {
            check_superframe(&key, superframe);
            checked++;
        }
    }
    assert_int_equal(checked, 14);
    json_decref(root);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_standards_examples_match),
        cmocka_unit_test(a_weak_des_key_still_works),
        cmocka_unit_test(full_rate_vectors_match),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
