#include "tests/support/testing.h"

#include "lib/datapath/lmr/p25/reed_solomon.h"
#include "lib/datapath/lmr/p25/voice_block.h"

static const struct {
    unsigned length, data;
} shapes[RS_CODE_COUNT] = {{24, 16}, {24, 12}, {36, 20}};

static void vectors_encode_and_correct(void **state)
{
    json_t *root = reference_json("vectors/p25/wire/reed-solomon.json"), *vector;
    size_t index;
    json_array_foreach (json_object_get(root, "vectors"), index, vector) {
        enum rs_code code = 0;
        while (shapes[code].data != json_integer_value(json_object_get(vector, "k")))
            code++;
        uint8_t expected[RS_MAX_OCTETS], word[RS_MAX_OCTETS];
        const size_t size = json_octets(vector, "codeword", expected, sizeof(expected));
        json_octets(vector, "data", word, sizeof(word));
        reed_solomon_encode(code, word);
        assert_memory_equal(word, expected, size);
        json_octets(vector, "damaged", word, sizeof(word));
        assert_true(reed_solomon_correct(code, word));
        assert_memory_equal(word, expected, size);
    }
    assert_int_equal(index, 21);
    json_decref(root);
}

static void clear_sync_has_the_parity_of_real_equipment(void **state)
{
    uint8_t word[P25_WORD_SIZE], expected[P25_WORD_SIZE];
    hex_octets("000000000000000000800000acb8a49bdc75", expected, sizeof(expected));
    p25_sync_write(&(struct p25_sync){.algorithm = P25_CLEAR}, word);
    assert_memory_equal(word, expected, sizeof(word));
}

/* True if it came back whole. Anything else must be a refusal that changed nothing, or a codeword.
 */
static bool survives(enum rs_code code, unsigned errors, uint64_t *seed)
{
    const unsigned length = shapes[code].length;
    uint8_t sent[RS_MAX_OCTETS], damaged[RS_MAX_OCTETS] = {0}, word[RS_MAX_OCTETS];
    uint8_t symbols[RS_MAX_SYMBOLS];
    for (size_t i = 0; i < sizeof(sent); i++)
        sent[i] = seeded_random(seed);
    reed_solomon_encode(code, sent);
    reed_solomon_unpack(sent, length, symbols);
    for (uint64_t hit = 0; (unsigned)__builtin_popcountll(hit) < errors;) {
        const unsigned place = seeded_random(seed) % length;
        if (!(hit >> place & 1))
            symbols[place] ^= 1 + seeded_random(seed) % 63;
        hit |= UINT64_C(1) << place;
    }
    reed_solomon_pack(symbols, length, damaged);
    memcpy(word, damaged, sizeof(word));
    if (reed_solomon_correct(code, word)) {
        memcpy(damaged, word, sizeof(word));
        reed_solomon_encode(code, damaged);
    }
    assert_memory_equal(word, damaged, sizeof(word));
    return !memcmp(word, sent, length * 6 / 8);
}

static void any_errors_within_the_limit_are_corrected(void **state)
{
    uint64_t seed = 1;
    for (enum rs_code code = 0; code < RS_CODE_COUNT; code++) {
        const unsigned limit = (shapes[code].length - shapes[code].data) / 2;
        for (unsigned errors = 0; errors <= 2 * limit; errors++)
            for (unsigned round = 0; round < 200; round++)
                assert_int_equal(survives(code, errors, &seed), errors <= limit);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(vectors_encode_and_correct),
        cmocka_unit_test(clear_sync_has_the_parity_of_real_equipment),
        cmocka_unit_test(any_errors_within_the_limit_are_corrected),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
