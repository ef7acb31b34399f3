#include <stdlib.h>

#include "lib/proto/sdp/description.h"
#include "tests/support/testing.h"

#define HEAD "v=0\r\no=- 1 1 IN IP4 192.0.2.10\r\ns=-\r\nc=IN IP4 192.0.2.10\r\nt=0 0\r\n"
#define VOICE "m=audio 40000 RTP/SAVP 96\r\na=rtpmap:96 AMR-WB/16000/1\r\n"

static const char full[] =
    HEAD "a=key-mgmt:other AAAA\r\na=key-mgmt:mikey AQID\r\nm=audio 0 RTP/AVP 0\r\n" VOICE
         "a=fmtp:96 max-red=0\r\na=maxptime:240\r\na=sendonly\r\n"
         "m=application 40002 UDP MCPTT\r\nc=IN IP6 2001:db8::1\r\n"
         "a=fmtp:MCPTT MCPTT mc_queing:mc_priority=105; mc_floor_ssrc=4294967295\r\n";

static void assert_is_full(const struct sdp_description *read)
{
    char text[ENDPOINT_TEXT_MAX];
    assert_int_equal(read->layout.count, 3);
    assert_string_equal(endpoint_to_text(&read->voice, text), "192.0.2.10:40000");
    assert_true(read->secure && read->sends && !read->receives);
    assert_int_equal(read->format_count, 1);
    assert_string_equal(read->formats[0].fmtp, "max-red=0");
    assert_int_equal(read->max_ptime, 240);
    assert_string_equal(endpoint_to_text(&read->floor.at, text), "[2001:db8::1]:40002");
    assert_true(read->floor.queueing && !read->floor.granted && !read->floor.voice_ssrc.given);
    assert_int_equal(read->floor.priority, 105);
    assert_int_equal(read->floor.floor_ssrc.value, UINT32_MAX);
    assert_string_equal(read->key_message, "AQID");
}

static void every_part_is_read_and_written(void **state)
{
    struct sdp_description read, again;
    MUST(sdp_read(full, strlen(full), &read, &error));
    assert_is_full(&read);
    char *text = sdp_write(&read);
    assert_contains(text, "t=0 0\r\nm=audio 0 RTP/AVP 0\r\nm=audio 40000 RTP/SAVP 96\r\n");
    MUST(sdp_read(text, strlen(text), &again, &error));
    assert_is_full(&again);
    free(text);
    free(read.key_message);
    free(again.key_message);
}

static void faults_are_named(void **state)
{
    static const char *const cases[][2] = {
        {"", "empty"},
        {HEAD "m\r\n", "line 6"},
        {HEAD "m=application 1 udp \x01\r\n", "m= line"},
        {HEAD "m=application 1 udp a/b\r\n", "m= line"},
        {HEAD "m=audio 0 RTP/AV0 \t\r\n", "m= line"},
        {HEAD "m=audio 1x/y RTP/AVP 0\r\n", "m= line"},
        {HEAD "m=image 1 udptl t38 \t\r\n", "no m=audio"},
        {HEAD "m=audio 65536 RTP/AVP 0\r\n", "port"},
        {"v=0\r\n" VOICE, "no c= line"},
        {HEAD VOICE "c=IN IP4 host.example\r\n", "IP address"},
        {HEAD VOICE "c=IN IP4 2001:db8::1\r\n", "IP address"},
        {HEAD VOICE VOICE VOICE VOICE VOICE VOICE VOICE VOICE VOICE, "limit of 8"},
        {HEAD VOICE "m=application 2 udp MCPTT\r\na=fmtp:MCPTT mc_ssrc\r\n", "mc_ssrc"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct sdp_description read;
        struct error error;
        assert_false(sdp_read(cases[i][0], strlen(cases[i][0]), &read, &error));
        assert_contains(error.text, cases[i][1]);
    }
}

static void a_parameter_is_found_whole(void **state)
{
    assert_true(sdp_has_parameter("a=b; E2EE = 1", "e2ee=1"));
    assert_true(sdp_has_parameter("e2ee=aes", "e2ee"));
    assert_true(sdp_has_parameter("e2ee", "e2ee"));
    assert_false(sdp_has_parameter("e2ee=0", "e2ee"));
    assert_false(sdp_has_parameter("e2ee=10;no-e2ee=1;e2eex=1", "e2ee=1"));
}

static void what_survives_damage_can_be_written_and_read_again(void **state)
{
    static const char awkward[] = " \t\r\n/=:;09amv\x7f\xff";
    uint64_t seed = 6;
    unsigned accepted = 0;
    for (unsigned round = 0; round < 20000; round++) {
        char text[sizeof(full)];
        memcpy(text, full, sizeof(text));
        for (unsigned left = 1 + seeded_random(&seed) % 3; left; left--)
            text[seeded_random(&seed) % sizeof(text)] =
                awkward[seeded_random(&seed) % (sizeof(awkward) - 1)];
        const size_t size = round % 4 ? sizeof(text) - 1 : seeded_random(&seed) % sizeof(text);
        struct sdp_description read, again;
        struct error refusal;
        if (!sdp_read(text, size, &read, &refusal)) {
            assert_null(strstr(refusal.text, "memory exhausted"));
            continue;
        }
        accepted++;
        read.format_count = 1;
        read.formats[0] = (struct sdp_format){96, "AMR-WB", 16000, ""};
        char *written = sdp_write(&read);
        MUST(sdp_read(written, strlen(written), &again, &error));
        assert_int_equal(again.layout.count, read.layout.count);
        free(written);
        free(read.key_message);
        free(again.key_message);
    }
    assert_true(accepted > 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_part_is_read_and_written),
        cmocka_unit_test(faults_are_named),
        cmocka_unit_test(a_parameter_is_found_whole),
        cmocka_unit_test(what_survives_damage_can_be_written_and_read_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
