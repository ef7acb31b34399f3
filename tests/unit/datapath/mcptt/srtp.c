#include <stdlib.h>

#include "lib/datapath/rtp/origin.h"
#include "tests/unit/datapath/mcptt/phone.h"

static void assert_opens(const struct srtp_cipher *cipher, struct srtp_framing framing,
                         uint32_t roc, struct packet sealed, const struct packet *clear)
{
    struct rtp_packet packet = {0};
    uint8_t octets[FLOW_MAX_PAYLOAD];
    struct srtp_plaintext plain = {.octets = octets};
    assert_int_equal(rtp_parse_header(sealed.octets, sealed.size, &packet), PACKETS_USED);
    assert_int_equal(srtp_open(cipher, framing, framing.carries_roc ? 0 : roc, &packet, &plain),
                     PACKETS_USED);
    const size_t header_size = packet.payload - packet.start;
    assert_int_equal(plain.size, clear->size - header_size);
    assert_memory_equal(octets, clear->octets + header_size, plain.size);
    assert_int_equal(replay_roc(plain.index), roc);

    sealed.octets[header_size - 1] ^= 1;
    assert_int_equal(srtp_open(cipher, framing, roc, &packet, &plain), DROP_SRTP_AUTH);
    packet.payload_size = srtp_trailer_size(cipher->suite, framing) - 1;
    assert_int_equal(srtp_open(cipher, framing, roc, &packet, &plain), DROP_SRTP_TRUNCATED);
}

static void assert_seals(const struct srtp_cipher *cipher, struct srtp_framing framing,
                         const uint8_t *mki, uint32_t roc, struct packet clear,
                         const struct packet *sealed)
{
    assert_int_equal(srtp_seal(cipher, framing, mki, roc, clear.octets, clear.size), sealed->size);
    assert_memory_equal(clear.octets, sealed->octets, sealed->size);
}

static void check_vector(const struct srtp_cipher *cipher, struct srtp_framing framing,
                         const uint8_t *mki, const json_t *vector)
{
    struct packet clear, sealed;
    clear.size = json_octets(vector, "rtp", clear.octets, sizeof(clear.octets));
    sealed.size = json_octets(vector, "srtp", sealed.octets, sizeof(sealed.octets));
    const uint32_t roc = json_integer_value(json_object_get(vector, "roc"));
    assert_seals(cipher, framing, mki, roc, clear, &sealed);
    assert_opens(cipher, framing, roc, sealed, &clear);
}

static void rfc_7714_matches(void **state)
{
    json_t *vectors = reference_json("vectors/mcptt/rfc7714-srtp.json");
    struct srtp_session_key session = {0};
    struct srtp_cipher cipher;
    json_octets(vectors, "session_key", session.key, sizeof(session.key));
    json_octets(vectors, "session_salt", session.salt, sizeof(session.salt));
    srtp_expand_session_key(&cipher, &session);
    check_vector(&cipher, (struct srtp_framing){0}, NULL, json_object_get(vectors, "srtp"));
    json_decref(vectors);
}

static void rfc_3711_derivation_matches(void **state)
{
    struct srtp_master master;
    struct srtp_session_key expected, session;
    hex_octets("e1f97a0d3e018be0d64fa32c06de4139 0ec675ad498afeebb6960b3aabe6", (uint8_t *)&master,
               sizeof(master)); /* B.3 */
    hex_octets("c61e7a93744f39ee10734afe3ff7a087 30cbbc08863d8c85d49db34a9ae1",
               (uint8_t *)&expected, sizeof(expected));
    srtp_derive_session_key(&master, &session);
    assert_memory_equal(&session, &expected, sizeof(session));
}

static void mcptt_vectors_match(void **state)
{
    json_t *vectors = reference_json("vectors/mcptt/srtp-mcptt.json"), *stream, *vector;
    size_t i, k, checked = 0;
    json_array_foreach (json_object_get(vectors, "srtp"), i, stream) {
        struct srtp_master master = {0};
        uint8_t mki[SRTP_MKI_MAX];
        json_octets(stream, "master_key", master.key, sizeof(master.key));
        json_octets(stream, "master_salt", master.salt, sizeof(master.salt));
        const struct srtp_framing framing = {json_octets(stream, "mki", mki, sizeof(mki)),
                                             json_is_true(json_object_get(stream, "roc_trailer"))};
        struct srtp_cipher cipher;
        srtp_expand_master(&cipher, SRTP_AES_128_GCM, &master);
        json_array_foreach (json_object_get(stream, "packets"), k, vector) {
            check_vector(&cipher, framing, mki, vector);
            checked++;
        }
    }
    assert_true(checked >= 14);
    json_decref(vectors);
}

static void fill_randomly(void *out, size_t size, uint64_t *seed)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)out)[i] = seeded_random(seed);
}

static void libsrtp_agrees_both_ways(void **state)
{
    uint64_t seed = 3711;
    for (unsigned round = 0; round < 360; round++) {
        struct oracle oracle = {.suite = round % SRTP_SUITE_COUNT,
                                .mki_size = round / 3 % 3 * 4,
                                .roc = round % 5 ? seeded_random(&seed) >> round % 32 : 0};
        const bool gcm = oracle.suite == SRTP_AES_128_GCM;
        oracle.carries_roc = gcm && round / 9 % 2;
        fill_randomly(&oracle.master, SRTP_KEY_SIZE + (gcm ? 12 : 14), &seed);
        fill_randomly(oracle.mki, sizeof(oracle.mki), &seed);
        const struct srtp_framing framing = {oracle.mki_size, oracle.carries_roc};
        struct srtp_cipher cipher;
        srtp_expand_master(&cipher, oracle.suite, &oracle.master);

        struct packet clear = {.size = RTP_HEADER_SIZE + (round < 300 ? round / 3 : 3 * round)};
        fill_randomly(clear.octets, clear.size, &seed);
        bytes_put_be16(clear.octets, 0x8061);
        struct packet sealed = clear;
        sealed.size = oracle_seal(&oracle, sealed.octets, sealed.size);
        assert_seals(&cipher, framing, oracle.mki, oracle.roc, clear, &sealed);
        assert_opens(&cipher, framing, oracle.roc, sealed, &clear);

        if (clear.size < 28) /* for two CSRCs and an extension of one word */
            continue;
        clear.octets[0] = 0x92;
        bytes_put_be16(clear.octets + 22, 1);
        sealed = clear;
        sealed.size = oracle_seal(&oracle, sealed.octets, sealed.size);
        assert_opens(&cipher, framing, oracle.roc, sealed, &clear);
    }
}

static void the_window_passes_each_index_once(void **state)
{
    static bool accepted[200000];
    struct replay_window window = {0};
    uint64_t seed = 64, highest = 0;
    for (uint64_t sent = 0; sent < ARRAY_SIZE(accepted); sent += seeded_random(&seed) % 3) {
        const uint64_t delay = seeded_random(&seed) % 80, index = sent - MIN(sent, delay);
        assert_int_equal(replay_nearest_roc(highest, (uint16_t)index), replay_roc(index));
        const enum counter expected = index + REPLAY_WINDOW_SIZE <= highest ? DROP_SRTP_TOO_OLD
                                      : accepted[index]                     ? DROP_SRTP_REPLAYED
                                                                            : PACKETS_USED;
        assert_int_equal(replay_check(&window, index), expected);
        if (expected == PACKETS_USED) {
            replay_accept(&window, index);
            accepted[index] = true;
            highest = MAX(highest, index);
        }
        sent += seeded_random(&seed) % 1000 ? 0 : 500;
    }
}

static int compare_ssrcs(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(uint32_t));
}

/* So many random ones would hold some ten pairs. */
static void ssrcs_do_not_repeat(void **state)
{
    static uint32_t ssrcs[300000];
    rtp_prepare_ssrcs();
    for (size_t i = 0; i < ARRAY_SIZE(ssrcs); i++)
        ssrcs[i] = rtp_fresh_ssrc();
    qsort(ssrcs, ARRAY_SIZE(ssrcs), sizeof(*ssrcs), compare_ssrcs);
    for (size_t i = 1; i < ARRAY_SIZE(ssrcs); i++)
        assert_int_not_equal(ssrcs[i - 1], ssrcs[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rfc_7714_matches),
        cmocka_unit_test(rfc_3711_derivation_matches),
        cmocka_unit_test(mcptt_vectors_match),
        cmocka_unit_test(libsrtp_agrees_both_ways),
        cmocka_unit_test(the_window_passes_each_index_once),
        cmocka_unit_test(ssrcs_do_not_repeat),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
