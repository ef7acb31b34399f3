/* The binary parts, against octets that were laid out by hand. */
#include <stdlib.h>

#include "lib/control/otar/formats.h"
#include "tests/support/testing.h"

#define UUIDS "1111111111114111811111111111111122222222222242228222222222222222"
#define SIGNALLING "01006b36ec80" UUIDS

static const uint8_t body[] = {0xde, 0xad, 0xbe, 0xef};

static void assert_octets(const uint8_t *octets, size_t size, const char *hex)
{
    uint8_t expected[128];
    assert_int_equal(size, hex_octets(hex, expected, sizeof(expected)));
    assert_memory_equal(octets, expected, size);
}

static void security_data_has_its_layout(void **state)
{
    static const struct {
        const char *hex;
        struct key_message carried;
    } examples[] = {
        {"0101 78000502deadbeef", {NETWORK_P25, "", body, 4}},
        {"0102 78000502deadbeef", {NETWORK_TETRA, "", body, 4}},
        {"01 78000502deadbeef", {NETWORK_UNSTATED, "", body, 4}},
        {"0101 7d00057369703a6b 78000502deadbeef", {NETWORK_P25, "sip:k", body, 4}},
    };
    for (size_t i = 0; i < ARRAY_SIZE(examples); i++) {
        uint8_t octets[64];
        const size_t size = otar_security_data_write(1, &examples[i].carried, octets);
        assert_octets(octets, size, examples[i].hex);
        struct key_message read;
        MUST(otar_security_data_read(octets, size, 1, &read, &error));
        assert_int_equal(read.network, examples[i].carried.network);
        assert_string_equal(read.entity, examples[i].carried.entity);
        assert_octets(read.octets, read.size, "deadbeef");
    }
}

static void short_data_has_its_layout(void **state)
{
    uint8_t octets[128], uuid[UUID_SIZE], application;
    memset(uuid, 0x11, sizeof(uuid));
    otar_sds_signalling_write(1798761600, uuid, 9, octets);
    assert_octets(octets, SDS_SIGNALLING_SIZE,
                  "01006b36ec80 11111111111111111111111111111111"
                  "11111111111111111111111111111111 2209");
    const size_t size =
        otar_sds_payload_write(&(struct key_message){.octets = body, .size = 4}, octets);
    assert_octets(octets, size, "030178000502deadbeef");
    struct key_message read;
    MUST(otar_sds_payload_read(octets, size, &read, &error));
    assert_octets(read.octets, read.size, "deadbeef");

    const char *every_option = SIGNALLING "21 22222222222222222222222222222222 2207 83 5100022205";
    MUST(otar_sds_signalling_read(octets, hex_octets(every_option, octets, sizeof(octets)),
                                  &application, &error));
    assert_int_equal(application, 7);
    MUST(otar_sds_signalling_read(octets, hex_octets(SIGNALLING, octets, sizeof(octets)),
                                  &application, &error));
    assert_int_equal(application, 0);
}

/* From a block of the exact size, so that a sanitizer sees a read past it. */
static bool anything_reads(const uint8_t *octets, size_t size)
{
    uint8_t *exact = malloc(size ? size : 1), application;
    memcpy(exact, octets, size);
    struct key_message read;
    struct error error;
    const bool good = otar_security_data_read(exact, size, 1, &read, &error) ||
                      otar_sds_payload_read(exact, size, &read, &error) ||
                      otar_sds_signalling_read(exact, size, &application, &error);
    free(exact);
    return good;
}

static void malformed_parts_are_refused(void **state)
{
    static const char *const malformed[] = {
        "0201 78000502deadbeef",        "0103 78000502deadbeef", "0101 78000502deadbeef00",
        "0101 78000501deadbeef",        "0101 780000",           "0101 7d000100 78000502deadbeef",
        "0101 7dffff 78000502deadbeef", "4301 78000502deadbeef", "0302 78000502deadbeef",
        "0301 7a000502deadbeef",        (SIGNALLING "22"),       (SIGNALLING "51000501"),
    };
    static const char *const whole[] = {"0101 7d00057369703a6b 78000502deadbeef",
                                        "030178000502deadbeef", (SIGNALLING)};
    uint8_t octets[128];
    for (size_t i = 0; i < ARRAY_SIZE(malformed); i++)
        if (anything_reads(octets, hex_octets(malformed[i], octets, sizeof(octets))))
            fail_msg("%s is accepted", malformed[i]);
    for (size_t i = 0; i < ARRAY_SIZE(whole); i++) {
        const size_t size = hex_octets(whole[i], octets, sizeof(octets));
        for (size_t cut = 0; cut <= size; cut++)
            assert_int_equal(anything_reads(octets, cut), cut == size);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(security_data_has_its_layout),
        cmocka_unit_test(short_data_has_its_layout),
        cmocka_unit_test(malformed_parts_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
