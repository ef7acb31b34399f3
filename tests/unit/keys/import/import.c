#include "tests/unit/keys/mikey/fixture.h"

#include <stdio.h>
#include <stdlib.h>
#include <zlib.h>

#include "base/text.h"
#include "keys/import/formats.h"

#define CONTAINER "vectors/p25/wire/test-keys.ekc"
#define EIGHT "[1,2,3,4,5,6,7,8]"

static struct imported_keys keys;
static struct error error;

static int clear(void **state)
{
    import_clear_keys(&keys);
    return 0;
}

static bool import_octets(const void *saved, size_t size, struct import_options options)
{
    import_clear_keys(&keys);
    return key_import(saved, size, &options, &keys, &error);
}

static bool import_text(const char *text, uint8_t short_key_algorithm)
{
    return import_octets(text, strlen(text),
                         (struct import_options){.short_key_algorithm = short_key_algorithm});
}

static void assert_key(size_t place, unsigned line, uint8_t algorithm, uint16_t id, const char *hex)
{
    assert_in_range(place + 1, 1, keys.count);
    const struct imported_key *key = &keys.keys[place];
    char written[2 * IMPORT_KEY_MAX + 1];
    text_to_hex(key->key, key->size, written);
    assert_string_equal(written, hex);
    assert_int_equal(key->line, line);
    assert_int_equal(key->algorithm, algorithm);
    assert_int_equal(key->id, id);
}

static void kfdtools_container_opens(void **state)
{
    json_t *file = reference_json("vectors/p25/wire/test-keys.json"), *entry;
    const struct import_options options = {.password = json_text(file, "password")};
    assert_done(key_import_file(reference_path(CONTAINER), &options, &keys, &error));
    assert_int_equal(keys.count, 4);
    size_t i;
    json_array_foreach (json_object_get(file, "keys"), i, entry) {
        int active, keyset, sln, id, algorithm;
        assert_int_equal(json_unpack(entry, "{sb si si si si}", "active_keyset", &active, "keyset",
                                     &keyset, "sln", &sln, "kid", &id, "algid", &algorithm),
                         0);
        assert_key(i, i + 1, algorithm, id, json_text(entry, "key"));
        assert_string_equal(keys.keys[i].name, json_text(entry, "name"));
        assert_true(keys.keys[i].has_sln);
        assert_int_equal(keys.keys[i].sln, sln);
        assert_int_equal(keys.keys[i].keyset, active ? 0 : keyset);
        assert_int_equal(keys.keys[i].is_kek, i == 3);
    }
    json_decref(file);
}

static void a_container_that_does_not_open_says_why(void **state)
{
    const struct import_options guess = {.password = "guess"};
    assert_refused(key_import_file(reference_path(CONTAINER), &guess, &keys, &error),
                   "test-keys.ekc: the password is wrong");
    size_t size;
    uint8_t *saved = read_whole_file(reference_path(CONTAINER), &size);
    assert_refused(import_octets(saved, size, (struct import_options){0}), "needs its password");
    assert_refused(import_octets(saved, size - 1, guess), "cut short");
    saved[1]--;
    assert_refused(import_octets(saved, size, guess), "damaged");
    saved[3] = 0x7f;
    assert_refused(import_octets(saved, size, guess), "more than the limit");
    free(saved);
}

/* OpenSSL encrypted it, under the password "open" and one iteration. */
static bool import_own_container(unsigned iterations, const char *password)
{
    char text[1024];
    const uint32_t length =
        snprintf(text, sizeof(text),
                 "<OuterContainer version='1.0'><KeyDerivation><DerivationAlgorithm>PBKDF2"
                 "</DerivationAlgorithm><HashAlgorithm>SHA512</HashAlgorithm><Salt>c2FsdA==</Salt>"
                 "<IterationCount>%u</IterationCount><KeyLength>32</KeyLength></KeyDerivation>"
                 "<EncryptedData><CipherData><CipherValue>"
                 "AAECAwQFBgcICQoLDA0ODy0gaXkRQ8cb+Ak8lTKRFVllOC8K1O+cjfPiyiEuaHyYvXB57Ai0BUdL2xXy"
                 "pZyVg8xKBLiJOANfBOn8HmaMr5tyECnsYIGfASTp8dGtd6dhIPtt4bL4h9+qw5qKieQ0HN2KFjPFz+em"
                 "5DsAexr2G8rSOZ8dWGrR50Ge/aCptTxLfXTevUEw1DJlhUJivtnZfDvFCBgzXA9rSwUOICpjrvGL5wZ7"
                 "TAQxN6eCn1B6yYYgmKbm21UxTWC0D35wVaWwOw=="
                 "</CipherValue></CipherData></EncryptedData></OuterContainer>",
                 iterations);
    uint8_t saved[1024];
    z_stream stream = {.next_in = (uint8_t *)text,
                       .avail_in = length,
                       .next_out = mempcpy(saved, &length, sizeof(length)),
                       .avail_out = sizeof(saved) - sizeof(length)};
    assert_int_equal(deflateInit2(&stream, 1, Z_DEFLATED, 16 + MAX_WBITS, 8, 0), Z_OK);
    assert_int_equal(deflate(&stream, Z_FINISH), Z_STREAM_END);
    deflateEnd(&stream);
    return import_octets(saved, sizeof(length) + stream.total_out,
                         (struct import_options){.password = password});
}

static void no_iterations_count_as_one(void **state)
{
    for (unsigned iterations = 0; iterations < 2; iterations++) {
        assert_done(import_own_container(iterations, "open"));
        assert_key(0, 1, P25_DES, 6, "0123456789abcdef");
    }
    assert_refused(import_own_container(2, "open"), "the password is wrong");
    assert_refused(import_own_container(1, ""), "the password is wrong");
}

static void faults_inside_a_container_name_the_key(void **state)
{
    static const char good[] =
        "<InnerContainer version='1.1'><Keys><KeyItem><KeysetId>2</KeysetId><Sln>5</Sln>"
        "<KeyTypeKek>true</KeyTypeKek><KeyId>6</KeyId><AlgorithmId>129</AlgorithmId>"
        "<Key>0123456789ABCDEF</Key></KeyItem></Keys></InnerContainer>";
    static const char *const edits[][3] = {
        {"'1.1'", "'2.0'", "version is \"2.0\""},
        {">6<", ">65536<", "key 1: line 1: KeyId: not a number"},
        {"<Sln>5</Sln>", "", "Sln is missing"},
        {"CDEF<", "CD<", "key 1: a key of algorithm 0x81 has 8 octets, and this one has 7"},
        {"CDEF<", "CDEG<", "key 1: Key is not"},
    };
    assert_done(import_ekc_contents(good, strlen(good), &keys, &error));
    assert_key(0, 1, P25_DES, 6, "0123456789abcdef");
    assert_true(keys.keys[0].is_kek && keys.keys[0].keyset == 2);
    for (size_t i = 0; i < ARRAY_SIZE(edits); i++) {
        char *text = replaced(good, edits[i][0], edits[i][1]);
        assert_refused(import_ekc_contents(text, strlen(text), &keys, &error), edits[i][2]);
        free(text);
    }
}

static void op25_files_read_as_people_write_them(void **state)
{
    assert_done(import_text("\xef\xbb\xbf{\r\n"
                            " \"0x0001\": {\"note\": \"a \\\" :,]\", \"algid\": \"0x81\",\r\n"
                            "   \"key\": [\"0x01\", \"35\", 69, \"0X67\", 0, 0, 0, \"0xef\",]},\r\n"
                            " \"20\": {\"algid\": 132, \"key\": [1, 2]},\r\n"
                            " \"3\": {\"algid\": \"0xaa\", \"key\": [1, 2, 3, 4, 5]},\r\n}",
                            0));
    assert_int_equal(keys.count, 3);
    assert_key(0, 2, P25_DES, 1, "01234567000000ef");
    assert_key(1, 4, P25_AES_256, 20,
               "0000000000000000000000000000000000000000000000000000000000000102");
    assert_key(2, 5, 0xaa, 3, "0102030405");
    assert_false(keys.keys[0].has_sln);
}

static void dsd_files_read_as_people_write_them(void **state)
{
    assert_done(import_text("keyid(hex),value0,value1,value2,value3\r\n"
                            "0001,123456789ABCDEF,,,\r\n\r\n"
                            "\"0x2b17\"; 1; 2 ;ffffffffffffffff;4",
                            P25_DES));
    assert_int_equal(keys.count, 2);
    assert_key(0, 2, P25_DES, 1, "0123456789abcdef");
    assert_key(1, 4, P25_AES_256, 0x2b17,
               "00000000000000010000000000000002ffffffffffffffff0000000000000004");

    static const char headless[] = "\xff\xfe"
                                   "7\0,\0"
                                   "9\0\n\0";
    assert_done(import_octets(headless, sizeof(headless) - 1,
                              (struct import_options){.short_key_algorithm = P25_DES}));
    assert_key(0, 1, P25_DES, 7, "0000000000000009");
}

static void errors_name_the_line_and_no_key(void **state)
{
    static const char *const cases[][2] = {
        {"{\n\"1\": {\"algid\": 129, \"key\": [1 \"0xC0FFEE\"]}}", "line 2: bad JSON"},
        {"{\n\n\"1\": {\"algid\": 129, \"key\": [1, \"0xC0FFEE\"]}}", "line 3: octet 2"},
        {"{\"1\": {\"algid\": 129, \"key\": [-1]}}", "line 1: octet 1"},
        {"{\"1\": {\"key\": " EIGHT "}}", "line 1: \"algid\""},
        {"{\"65536\": {}}", "line 1: the key ID"},
        {"{\"1\": {\"algid\": 129, \"key\": [1,2,3,4,5,6,7,8,9]}}", "this one has 9"},
        {"{\"1\": {\"algid\": 129, \"key\": [1]},\n\"0x1\": {\"algid\": 129, \"key\": [2]}}",
         "line 2: key ID 0x0001 has another key at line 1"},
        {"[]", "not an object"},
        {"id,key\n1,1,2,3,4\n2,C0FFEE\n",
         "line 3: a key of 64 bits could be of several algorithms"},
        {"id,key\n1,1,C0FFEEG,3,4\n", "line 2: value 2"},
        {"id,key\n1,1,,3,4\n", "line 2: value 2"},
        {"id,key\n1,C0FFEE00000000000\n", "line 2: value 1"},
        {"id,key\n1,1,2,3,4,5\n", "line 2: more than 4"},
        {"id,key\n10000,1,2,3,4\n", "line 2: the key ID"},
        {"id,key\n1\n", "line 2: the key is empty"},
        {"id,key\n", "no keys"},
        {"", "no keys"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_refused(import_text(cases[i][0], 0), cases[i][1]);
        assert_null(strstr(error.text, "C0FFEE"));
        assert_int_equal(keys.count, 0);
    }
    assert_refused(key_import_file(scratch_file("keys.csv", "id\nx", 4),
                                   &(struct import_options){0}, &keys, &error),
                   "keys.csv: line 2: ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_teardown(kfdtools_container_opens, clear),
        cmocka_unit_test_teardown(a_container_that_does_not_open_says_why, clear),
        cmocka_unit_test_teardown(no_iterations_count_as_one, clear),
        cmocka_unit_test_teardown(faults_inside_a_container_name_the_key, clear),
        cmocka_unit_test_teardown(op25_files_read_as_people_write_them, clear),
        cmocka_unit_test_teardown(dsd_files_read_as_people_write_them, clear),
        cmocka_unit_test_teardown(errors_name_the_line_and_no_key, clear),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
