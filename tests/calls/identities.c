/* Who each side sees talking, and the table behind that. */
#include <signal.h>

#include "lib/lab/phone.h"
#include "tests/calls/support/rig.h"

static struct lab_path write_file(const struct rig *rig, const char *name, const char *text)
{
    const struct lab_path path = lab_gateway_file(&rig->gateway, name);
    FILE *out = fopen(path.text, "w");
    assert_true(out && fputs(text, out) >= 0 && fclose(out) == 0);
    return path;
}

static const char *refusal_of(struct rig *rig, const char *const *words)
{
    static struct error error;
    assert_null(lab_gateway_ask(&rig->gateway, words, NULL, &error));
    return error.text;
}

#define assert_refused(rig, cause, ...)                                                            \
    assert_contains(refusal_of(rig, (const char *const[]){"identity", __VA_ARGS__, NULL}), cause)

static json_int_t unit_from(struct rig *rig, const char *verb, const char *system, const char *who)
{
    return json_integer_value(json_object_get(rig_ask(rig, "identity", verb, system, who), "unit"));
}

static void each_side_sees_the_mapped_talker(void **state)
{
    static const struct {
        const char *uri, *setting;
        uint32_t unit;
    } phones[] = {
        {"sip:chief@mc.example", "mcptt_talker = sip:chief@mc.example", 101},
        {"sip:u77@mc.example", "mcptt_talker = sip:u77@mc.example", 77},
        {"sip:u101@mc.example", "mcptt_talker = sip:u101@mc.example", 9001},
    };
    struct rig *rig = *state;
    write_file(rig, "units.csv",
               "\xef\xbb\xbfMCPTT ID;Unit\r\n\"sip:Chief@MC.example\" ; 101\r\n\r\n"
               "sip:engine7@fire.example;0x10;a remark\r\n");
    rig->setup.other_sections = "[identities P25]\ntable = units.csv\n"
                                "phone_id = sip:u{unit}@mc.example\n"
                                "radio_id = sip:radio-{unit}@fire.example";
    for (unsigned i = 0; i < ARRAY_SIZE(phones); i++) {
        struct lab_group *group = rig_group(rig);
        group->settings = phones[i].setting;
        rig_talk(rig, SIDE_MCPTT, group, &(struct station_config){.uri = phones[i].uri},
                 utterance(SIDE_MCPTT, 0));
    }
    for (uint32_t unit = 16; unit <= 17; unit++)
        rig_talk(rig, SIDE_LMR, rig_group(rig), &(struct station_config){.unit = unit},
                 utterance(SIDE_LMR, 0));
    rig_replay(rig);
    for (unsigned i = 0; i < ARRAY_SIZE(phones); i++)
        assert_int_equal(rig_hear_spurt(rig, SIDE_LMR, &rig->groups[i])->talker, phones[i].unit);
    assert_int_equal(rig_hear_spurt(rig, SIDE_MCPTT, &rig->groups[3])->talker,
                     derive_guk_id(&rig->groups[3].gmk, "sip:engine7@fire.example"));
    assert_int_equal(rig_hear_spurt(rig, SIDE_MCPTT, &rig->groups[4])->talker,
                     derive_guk_id(&rig->groups[4].gmk, "sip:radio-17@fire.example"));
}

static void start_with_ranges(struct rig *rig)
{
    write_file(rig, "units.csv", "501,sip:fixed@mc.example\n");
    rig->setup.node_settings = "state = state.db";
    rig->setup.other_sections =
        "[identities p25]\ntable = units.csv\nunits = 700, 500-502\nallow = sip:*@mc.example";
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    MUST(lab_gateway_start(&rig->gateway, &error));
}

static void allocations_are_authorised_unique_and_lasting(void **state)
{
    struct rig *rig = *state;
    start_with_ranges(rig);
    assert_int_equal(unit_from(rig, "allocate", "p25", "sip:a@mc.example"), 500);
    assert_int_equal(unit_from(rig, "allocate", "p25", "sip:b@mc.example"), 502);
    assert_int_equal(unit_from(rig, "allocate", "p25", "sip:A@MC.example"), 500);
    assert_refused(rig, "allow", "allocate", "p25", "sip:a@elsewhere.example");
    assert_refused(rig, "allow", "allocate", "tetra", "sip:a@mc.example");
    process_stop(&rig->gateway.process, SIGKILL, 10 * SECOND);

    MUST(lab_gateway_start(&rig->gateway, &error));
    assert_int_equal(unit_from(rig, "lookup", "p25", "sip:b@mc.example"), 502);
    assert_int_equal(unit_from(rig, "allocate", "p25", "sip:c@mc.example"), 700);
    assert_refused(rig, "none free", "allocate", "p25", "sip:d@mc.example");
    assert_refused(rig, "configured table", "remove", "p25", "501");
    assert_int_equal(unit_from(rig, "remove", "p25", "sip:a@mc.example"), 500);
    assert_int_equal(unit_from(rig, "allocate", "p25", "sip:d@mc.example"), 500);
    assert_string_equal(json_string_value(json_object_get(
                            rig_ask(rig, "identity", "lookup", "p25", "42"), "mcptt_id")),
                        "sip:42@" LAB_DOMAIN);

    write_file(rig, "units.csv", "# moved\n502,sip:fixed@mc.example\n");
    assert_contains(refusal_of(rig, (const char *const[]){"reload", NULL}), "units.csv:2");
    write_file(rig, "units.csv", "9,sip:fixed@mc.example\n");
    rig_ask(rig, "reload");
    assert_int_equal(unit_from(rig, "lookup", "p25", "sip:fixed@mc.example"), 9);
    MUST(lab_gateway_stop(&rig->gateway, &error));
}

static void an_export_is_what_was_imported(void **state)
{
    struct rig *rig = *state;
    start_with_ranges(rig);
    static char table[60000] = "unit,mcptt_id\n1,\"sip:a@mc.example;user=phone\"\n";
    for (unsigned unit = 2; unit <= 1200; unit++)
        snprintf(strchr(table, 0), 40, "%u,sip:user%u@mc.example\n", unit, unit);
    const struct lab_path path = write_file(rig, "in.csv", table);
    assert_refused(rig, "unit 501 is sip:fixed@mc.example", "import", "p25", path.text);
    assert_int_equal(
        json_array_size(json_object_get(rig_ask(rig, "identity", "list", "p25"), "identities")), 1);
    assert_refused(rig, "bad.csv:3: line 1", "import", "tetra",
                   write_file(rig, "bad.csv", "1,sip:a@x\n2,sip:b@x\n3,SIP:A@x\n").text);
    assert_refused(rig, "bad.csv:2", "import", "tetra",
                   write_file(rig, "bad.csv", "1,sip:a@x\n2,somebody\n").text);
    assert_int_equal(json_integer_value(json_object_get(
                         rig_ask(rig, "identity", "import", "tetra", path.text), "added")),
                     1200);

    struct process export;
    const struct lab_path out = lab_gateway_file(&rig->gateway, "out.csv");
    const char *const words[] = {
        "crossbandctl", "-s", rig->gateway.socket.text, "identity", "export", "tetra", NULL};
    MUST(process_start(&export, words, out.text, out.text, &error));
    assert_int_equal(process_wait(&export, 60 * SECOND), 0);
    size_t size;
    char *exported = (char *)read_whole_file(out.text, &size);
    assert_string_equal(exported, table);
    free(exported);
    MUST(lab_gateway_stop(&rig->gateway, &error));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(each_side_sees_the_mapped_talker),
        rig_test(allocations_are_authorised_unique_and_lasting),
        rig_test(an_export_is_what_was_imported),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
