/* Floor messages as other implementations write them, and as nobody should. */
#include <stdio.h>

#include "tests/unit/datapath/mcptt/floor/script.h"

enum { MOST_SAMPLES = 16 };

static enum floor_reading read_hex(const char *hex, struct floor_message *message)
{
    uint8_t packet[FLOW_MAX_PAYLOAD];
    const size_t size = hex_octets(hex, packet, sizeof(packet));
    return floor_read(&(const uint8_t *){packet}, packet + size, message);
}

/* Each also goes to a gateway in the role that it is meant for, which must not find fault with it.
 * Returns their types, as digits. */
static const char *read_samples(const char *name, struct floor_message messages[MOST_SAMPLES])
{
    static char types[MOST_SAMPLES + 1];
    FILE *file = fopen(reference_path(name), "r");
    assert_non_null(file);
    char line[512];
    unsigned count = 0;
    for (; count < MOST_SAMPLES && fgets(line, sizeof(line), file); count++) {
        assert_int_equal(read_hex(line, &messages[count]), READ_MESSAGE);
        const enum floor_type type = messages[count].type;
        types[count] = "0123456789a"[type];

        const bool for_server = type == FLOOR_REQUEST || type == FLOOR_RELEASE;
        stage_plan(for_server ? FLOOR_SERVER : FLOOR_PARTICIPANT, true);
        stage.group.call.floor.implicit_request = !for_server;
        stage.group.call.floor.granted = type == FLOOR_REVOKE;
        stage_open();
        uint8_t packet[FLOW_MAX_PAYLOAD];
        const size_t size = hex_octets(line, packet, sizeof(packet));
        assert_int_equal(stage_deliver(&stage.group.call.floor.local, NULL, packet, size),
                         PACKETS_USED);
        if (messages[count].wants_ack)
            assert_int_equal(expect(FLOOR_ACK).values[FIELD_ACKED_TYPE], type << 8);
    }
    fclose(file);
    types[count] = '\0';
    return types;
}

static void openmcxs_packets_are_accepted(void **state)
{
    struct floor_message messages[MOST_SAMPLES] = {0};
    assert_string_equal(read_samples("vectors/mcptt-signalling/floor-openmcx.hex", messages),
                        "5a00441236a");
    assert_int_equal(messages[6].values[FIELD_DURATION], 30);
    assert_int_equal(messages[6].voice_ssrc, 0x93a1937f);
    assert_string_equal(messages[7].uri, "sip:alice.mcptt@mcx.test");
    assert_int_equal(messages[7].values[FIELD_SEQUENCE], 2);
    assert_int_equal(messages[7].voice_ssrc, 0x93a1937f);
    assert_int_equal(messages[9].values[FIELD_CAUSE], REVOKE_TOO_LONG);
}

static void vectorcores_packets_are_accepted(void **state)
{
    struct floor_message messages[MOST_SAMPLES] = {0};
    assert_string_equal(read_samples("vectors/mcptt-signalling/floor-vectorcore.hex", messages),
                        "1295251");
    assert_string_equal(messages[4].uri, "sip:ue2@127.0.0.1");
    assert_false(floor_has(&messages[4], FIELD_SEQUENCE));
    assert_int_equal(messages[2].values[FIELD_QUEUE_INFO], 0x0105);
}

static void old_field_ids_are_read(void **state)
{
    struct floor_message message;
    assert_int_equal(
        read_hex("82cc0006 00000001 4d435054 6a02613a 6c020001 6f020007 74021000", &message),
        READ_MESSAGE);
    assert_string_equal(message.uri, "a:");
    assert_int_equal(message.values[FIELD_PERMISSION], 1);
    assert_int_equal(message.values[FIELD_SEQUENCE], 7);
    assert_int_equal(message.values[FIELD_INDICATOR], INDICATOR_EMERGENCY);
}

static void unknown_and_malformed_fields_are_skipped(void **state)
{
    static const char *const fields[] = {
        "c0000100", "00010500", "0e020000", "0602610a", "060261ff", "06020061", "0b02010c",
    };
    for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
        char hex[80];
        snprintf(hex, sizeof(hex), "80cc0004 00000001 4d435054 %s 0d028000", fields[i]);
        struct floor_message message;
        assert_int_equal(read_hex(hex, &message), READ_MESSAGE);
        assert_int_equal(message.present, 1 << FIELD_INDICATOR);
        assert_string_equal(message.uri, "");
    }
}

static void other_packets_are_told_from_broken_ones(void **state)
{
    struct floor_message message;
    assert_int_equal(read_hex("80cc0002 00000001 4d435043", &message), READ_OTHER);
    assert_int_equal(read_hex("8ecc0002 00000001 4d435054", &message), READ_OTHER);
    assert_int_equal(read_hex("40cc0002 00000001 4d435054", &message), READ_MALFORMED);
    assert_int_equal(read_hex("80cc0003 00000001 4d435054", &message), READ_MALFORMED);
    assert_int_equal(read_hex("80cc0001 00000001", &message), READ_MALFORMED);
    assert_int_equal(read_hex("a0cc0003 00000001 4d435054 00000008", &message), READ_MALFORMED);
    assert_int_equal(read_hex("a0cc0003 00000001 4d435054 00000004", &message), READ_MESSAGE);
}

/* The longest message, with a few octets changed, to a gateway in each role. */
static void damaged_messages_are_used_or_counted(void **state)
{
    enum { ROUNDS = 4000 };
    char uri[CALL_URI_MAX] = {0};
    memset(uri, 'a', sizeof(uri) - 1);
    uint64_t seed = 1;
    for (enum floor_role role = FLOOR_PARTICIPANT; role <= FLOOR_SERVER; role++) {
        stage_plan(role, true);
        stage.group.call.floor.queueing = true;
        stage_open();
        for (unsigned round = 0; round < ROUNDS; round++) {
            struct floor_message message = naming(seeded_random(&seed) % (FLOOR_ACK + 1), uri);
            message.present |= seeded_random(&seed);
            message.track = (struct floor_track){round % 2 * 6, {1, [5] = round % 7}};
            uint8_t packet[FLOOR_MESSAGE_MAX];
            const size_t size = floor_write(&message, packet);
            for (unsigned changes = round % 4; changes--;)
                packet[seeded_random(&seed) % MIN(size, 48)] = (uint8_t)seeded_random(&seed);
            stage_deliver(&stage.group.call.floor.local, NULL, packet, size);
            stage_pass(2 * MILLISECOND);
        }
        assert_in_range(stage_count(DROP_FLOOR_MALFORMED), ROUNDS / 100, ROUNDS / 2);
        stage_pass(60 * SECOND);
        assert_int_equal(stage_status().state, CALL_IDLE);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(openmcxs_packets_are_accepted),
        stage_test(vectorcores_packets_are_accepted),
        cmocka_unit_test(old_field_ids_are_read),
        cmocka_unit_test(unknown_and_malformed_fields_are_skipped),
        cmocka_unit_test(other_packets_are_told_from_broken_ones),
        stage_test(damaged_messages_are_used_or_counted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
