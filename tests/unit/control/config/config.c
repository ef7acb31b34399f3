#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "lib/control/config/group.h"
#include "lib/control/config/ini.h"
#include "lib/control/config/keys.h"
#include "lib/control/config/node.h"
#include "tests/support/command.h"
#include "tests/unit/control/files.h"

#define FIRE NODE_AND_PORT GROUP("fire", "0000")
#define CLEAR_FIRE FIRE "lmr_key = clear\n" /* the next line is the 17th */

static const struct call_config *call_of(const struct config *config, const char *name)
{
    const struct section *group = config_find(config, &group_section, name);
    assert_non_null(group);
    return &((const struct group_config *)group->values)->call;
}

static void every_group_setting_reaches_its_field(void **state)
{
    struct config *config = files_load(
        FIRE "mcptt_payload = 104 ; comment\nmcptt_fmtp = mode-set=0,2; octet-align=1\n"
             "mcptt_mode = 1\nmcptt_clear = yes\nmcptt_mki_size = 4\nmcptt_roc_trailer = none\n"
             "mcptt_roc = 7\nmcptt_talker = sip:a@b\nmcptt_gain = -3.5\nlmr_role = serving\n"
             "lmr_unit = 9001\nlmr_key = sln:5\nlmr_accept_clear = no\nlmr_nac = 0xf7e\n"
             "lmr_payload = 101\nlmr_frames = 3\nlmr_gain = 2\ndscp = 10\njitter_wait = 0.1 s\n"
             "floor = server\nfloor_local = 198.18.0.1:20000\nfloor_remote = 198.18.0.2:8\n"
             "floor_key = link\nfloor_talk_limit = 2min\nfloor_queueing = yes\n",
        P25("dispatch", "1") "sln = 5\n[spk link]\nid = 3\nkey = " HEX_16 "\nrand = " HEX_16);
    const struct call_config *call = call_of(config, "fire");
    const struct mcptt_config *mcptt = &call->mcptt;
    const struct lmr_config *lmr = &call->lmr;
    assert_string_equal(mcptt->group_id, "sip:fire@mc.example");
    assert_true(mcptt->local.port == 20000 && mcptt->remote.ip.octets[15] == 2);
    assert_true(mcptt->payload_type == 104 && mcptt->mode_set == 5 && mcptt->octet_aligned);
    assert_true(mcptt->mode == 1 && mcptt->clear && mcptt->mki_size == 4 && mcptt->roc == 7);
    assert_int_equal(mcptt->roc_trailer, ROC_TRAILER_NONE);
    assert_string_equal(mcptt->talker, "sip:a@b");
    assert_true(lmr->wacn == 0xbee07 && lmr->system == 0xad5 && lmr->group == 0x333);
    assert_true(lmr->role == LMR_SERVING && lmr->unit == 9001 && lmr->nac == 0xf7e);
    assert_true(!lmr->accept_clear && lmr->payload_type == 101 && lmr->frames_per_packet == 3);
    assert_string_equal(lmr->key, "sln:5");
    assert_true(call->floor.role == FLOOR_SERVER && call->floor.remote.port == 8);
    assert_string_equal(call->floor.key, "link");
    assert_true(call->floor.talk_limit == 120 && call->floor.queueing);
    assert_true(call->gain_db[SIDE_MCPTT] == -3.5F && call->gain_db[SIDE_LMR] == 2);
    assert_true(call->dscp == 10 && call->jitter_wait == 100 * MILLISECOND);
    config_free(config);
}

static void defaults_follow_the_radio_system(void **state)
{
    struct config *config =
        files_load(NODE_AND_PORT
                   "[group t]\nmcptt_id = sip:t@x\nlmr_group = 70000\nlmr_key = link\nlmr = tetra",
                   "[srtp link]\nsend_key = " HEX_16 "\nsend_salt = 000102030405060708090a0b\n"
                   "receive_key = " OTHER_HEX_16 "\nreceive_salt = 100102030405060708090a0b\n");
    assert_int_equal(call_of(config, "t")->lmr.payload_type,
                     call_config_defaults(LMR_TETRA).lmr.payload_type);
    assert_int_equal(call_of(config, "t")->lmr.group, 70000);
    const struct key_config *key = config_find(config, &srtp_section, "link")->values;
    assert_true(key->link.srtp.send.key[0] == 0xa1 && key->link.srtp.receive.key[0] == 0x0f);
    assert_true(key->link.srtp.send.salt[11] == 0x0b && key->link.srtp.receive.salt[0] == 0x10);
    config_free(config);
}

static void the_nac_filter_follows_a_nac_that_is_written(void **state)
{
#define STATION(name)                                                                              \
    "[group " name "]\nmcptt_id = sip:" name "@x\nlmr = p25-dfsi\nlmr_group = 1\nlmr_key = "       \
    "clear\n"
    struct config *config = files_load(
        NODE_AND_PORT STATION("a") STATION("b") "lmr_nac = 0x123\n" STATION(
            "c") "lmr_nac = 0x123\nlmr_receive_nac = 0x456\n" STATION("d") "lmr_nac = "
                                                                           "0x123\nlmr_accept_any "
                                                                           "= yes\n",
        "");
#undef STATION
    assert_int_equal(call_of(config, "a")->lmr.receive_nac, LMR_ANY_NAC);
    assert_int_equal(call_of(config, "b")->lmr.receive_nac, 0x123);
    assert_int_equal(call_of(config, "c")->lmr.receive_nac, 0x456);
    assert_int_equal(call_of(config, "d")->lmr.receive_nac, LMR_ANY_NAC);
    assert_true(call_of(config, "d")->lmr.accept_any && !call_of(config, "a")->lmr.accept_any);
    config_free(config);
}

static void the_node_and_its_ports_reach_the_plane(void **state)
{
    struct config *config = files_load(
        "[node]\nidentity = sip:g@x\nsocket = s\ncores = 1, 4-5\nhugepages = no\nstandby = on\n"
        "[port a]\ndevice = memif:m\naddress = 198.18.0.1/24, 2001:db8::1/64\nvlan = 7\n"
        "gateway = 198.18.0.9\n[metrics]\nlisten = 9464\n",
        "");
    const struct plane_config *plane = &config_node(config)->plane;
    assert_string_equal(config_node(config)->socket, files_path("s"));
    assert_true(plane->core_count == 3 && plane->cores[0] == 1 && plane->cores[2] == 5);
    assert_true(plane->hugepages == HUGEPAGES_OFF && plane->standby && plane->port_count == 1);
    assert_string_equal(plane->ports[0].device + strlen("memif:"), files_path("m"));
    assert_true(plane->ports[0].address_count == 2 && plane->ports[0].gateway_count == 1);
    assert_int_equal(plane->ports[0].vlan, 7);
    const struct metrics_config *metrics = config_values(config, &metrics_section);
    assert_string_equal(endpoint_to_text(&metrics->listen, (char[ENDPOINT_TEXT_MAX]){0}),
                        "127.0.0.1:9464");
    config_free(config);
}

static void times_are_utc(void **state)
{
    struct config *config = files_load(
        NODE_AND_PORT,
        GMK("k", "*", "1", HEX_16) "activation = 2027-01-01T02:00:00+02:00\nexpiry = 2027-01-02");
    const struct key_config *key = config_find(config, &gmk_section, "k")->values;
    assert_int_equal(key->gmk.activation, 1798761600);
    assert_int_equal(key->gmk.expiry, 1798761600 + 86400);
    config_free(config);
}

static void a_file_reads_the_same_however_it_was_saved(void **state)
{
    struct config *clean = files_load(CLEAR_FIRE, "");
    config_free(files_load(
        NODE_AND_PORT
        "# fire\r\n [ GROUP \"fire\" ] ; note\r\n\tMCPTT_ID: \"sip:fire@mc.example\"\r\n"
        "  mcptt_local=198.18.0.1:20000 # note\r\n  mcptt_remote\xc2\xa0= 198.18.0.2:20000\r\n"
        "LMR = P25-ISSI\r\nlmr_group = BEE07.AD5.333\r\nlmr_local = 198.18.0.1:30000\r\n"
        "lmr_remote = 198.18.0.3:30000  \r\nlmr_key = Clear",
        ""));
    run_command("cd %s && iconv -f UTF-8 -t UTF-16 crossband.ini > wide.ini", files_path(""));
    struct error error = {""};
    struct config *saved = config_load(files_path("wide.ini"), &error);
    assert_string_equal(error.text, "");
    assert_null(section_difference(config_find(clean, &group_section, "fire"),
                                   config_find(saved, &group_section, "fire")));
    config_free(clean);
    config_free(saved);
}

static void assert_refused(const char *config, const char *keys, const char *message)
{
    struct error error;
    assert_null(files_try(config, keys, &error));
    assert_contains(error.text, message);
    assert_null(strstr(error.text, "a1b2c3"));
    assert_null(strstr(error.text, "a1:b2"));
}

static void each_fault_names_its_line_and_cause(void **state)
{
    static const char *const cases[][2] = {
        {"", "crossband.ini: [node] identity: is missing"},
        {"[node]\nidentity = sip:a@b", "crossband.ini: there is no [port NAME]"},
        {"a = b", ":1: a setting must come after a [heading]"},
        {"[node", ":1: the heading lacks its ]"},
        {"[grop x]", ":1: unknown section [grop]; did you mean group?"},
        {"[gmk x]", ":1: [gmk] belongs in the key file"},
        {"[group]", ":1: [group] needs a name"},
        {"[node x]", ":1: [node] takes no name"},
        {"[group caf\xe9]", ":1: the name is not printable UTF-8"},
        {NODE_AND_PORT "[group empty]", ":8: [group empty] mcptt_id: is missing"},
        {NODE_AND_PORT "[port b]\ndevice = af_xdp:eth2\naddress = 198.18.0.1/24",
         ":8: port b: port lan has address 198.18.0.1 too"},
        {FIRE, ":8: [group fire] lmr_key: is missing: name a key, or write clear"},
        {FIRE "lmr_key = dispach", ":16: [group fire] lmr_key: there is no [p25 dispach] in"},
        {FIRE "lmr_key = dispach", "keys.ini; did you mean dispatch?"},
        {FIRE "lmr_key = sln:9", "there is no [p25 sln:9]"},
        {FIRE "lmr_key = " HEX_16, "looks like a key"},
        {CLEAR_FIRE "stray words", ":17: expected name = value"},
        {CLEAR_FIRE "lmr_unti = 1",
         ":17: [group fire]: unknown setting \"lmr_unti\"; did you mean lmr_unit?"},
        {CLEAR_FIRE "lmr = tetra", ":17: [group fire] lmr: already set on line 12"},
        {CLEAR_FIRE "dscp =", ":17: [group fire] dscp: has no value"},
        {CLEAR_FIRE "dscp = 64",
         ":17: [group fire] dscp: \"64\": expected a whole number from 0 to 63"},
        {CLEAR_FIRE "jitter_wait = 60", "expected a time with its unit"},
        {CLEAR_FIRE "lmr_gain = 1,5", "with a point for a fraction"},
        {CLEAR_FIRE "lmr_gain = nan", "expected a number"},
        {CLEAR_FIRE "lmr_home = north",
         ":17: [group fire] lmr_home: there is no [rfss] of that name"},
        {CLEAR_FIRE "floor = chair", "expected none, participant or server"},
        {CLEAR_FIRE "floor = server", "floor_key: is missing"},
        {CLEAR_FIRE "floor = server\nfloor_key = clear", "floor_local: is missing"},
        {CLEAR_FIRE "mcptt_fmtp = mode-set=2 ; octet-align=1",
         ":17: a ; after a space starts a comment"},
        {CLEAR_FIRE "[group fire]", ":17: [group fire]: is already at crossband.ini:8"},
        {CLEAR_FIRE GROUP("ems", "0000") "lmr_key = clear",
         ":19: [group ems] mcptt_local: 198.18.0.1:20000 is already the mcptt_local of [group "
         "fire]"},
        {CLEAR_FIRE "floor_local = 198.18.9.1:9\nfloor_remote = 198.18.0.2:9\nfloor = "
                    "server\nfloor_key = clear",
         ":17: [group fire] floor_local: no port has the address 198.18.9.1"},
        {CLEAR_FIRE "floor_local = 198.18.0.1:9\nfloor_remote = 198.19.0.2:9\nfloor = "
                    "server\nfloor_key = clear",
         ":18: [group fire] floor_remote: no route to 198.19.0.2"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_refused(cases[i][0], P25("dispatch", "1"), cases[i][1]);
}

static void faults_in_the_key_file_echo_no_secret(void **state)
{
    static const char *const cases[][2] = {
        {GMK("k", "*", "1", HEX_16 "0"), "keys.ini:4: [gmk k] key: expected 32 hex digits"},
        {GMK("k", "*", "a1b2c3d4", HEX_16), "keys.ini:3: [gmk k] id: expected a whole number"},
        {GMK("k", "fire", "1", HEX_16), "keys.ini:2: [gmk k] groups: expected MCPTT IDs"},
        {GMK("k", "*", "1", HEX_16) "expiry = 1970-01-01", "expiry: is not after the activation"},
        {GMK("k", "*", "1", HEX_16) "expiry = 2027-02-30",
         "keys.ini:6: [gmk k] expiry: expected a date"},
        {GMK("k", "*", "1", HEX_16) P25("k", "1"),
         ":6: [p25 k]: the [gmk] on line 1 has the same name"},
        {"[p25 k]\n" HEX_16, "keys.ini:2: expected name = value"},
        {"[p25 k]\na1b2c3 = x", "keys.ini:2: [p25 k]: unknown setting"},
        {"[p25 k]\na1:b2:c3", "keys.ini:2: [p25 k]: unknown setting"},
        {"[p25 k]\nalgorithm = des\nid = 1\nkey = " HEX_16,
         ":4: [p25 k] key: this algorithm needs 16"},
        {P25("clear", "1"), "this name means something else"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_refused(NODE_AND_PORT, cases[i][0], cases[i][1]);
}

static void imported_keys_can_be_named_by_a_group(void **state)
{
    const char *keys = "[import old]\nfile = op25.json";
    files_write("op25.json", "{\"0x2b17\": {\"algid\": \"0x81\", \"key\": [1,2,3,4,5,6,7,8]},\n"
                             "\"0x0002\": {\"algid\": \"0xaa\", \"key\": [1,2,3,4,5]}}");
    struct config *config = files_load(FIRE "lmr_key = old/0x2b17/des", keys);
    const struct section_list imported = config_sections(config, &p25_section);
    assert_int_equal(imported.count, 1);
    const struct p25_key *key = &((const struct key_config *)imported.items[0]->values)->link.p25;
    assert_true(key->algorithm == P25_DES && key->id == 0x2b17 && key->key[7] == 8);
    config_free(config);

    assert_int_equal(chmod(files_path("op25.json"), 0604), 0);
    assert_refused(NODE_AND_PORT, keys, "keys.ini:2: [import old] file:");
}

static void a_key_file_that_others_can_read_is_refused(void **state)
{
    config_free(files_load(NODE_AND_PORT, ""));
    assert_int_equal(chmod(files_path("keys.ini"), 0644), 0);
    struct error error;
    assert_null(config_load(files_path("crossband.ini"), &error));
    assert_contains(error.text, "crossband.ini:3: [node] keys:");
    assert_contains(error.text, "chmod 600");
}

static void lines_and_names_are_whole_up_to_their_limits(void **state)
{
    static char text[2 * INI_LINE_MAX];
    const char *name = "a-name-of-sixty-three-bytes-which-is-more-than-inih-would-keep-";
    snprintf(text, sizeof(text), GMK("%s", "sip:a@x,%*ssip:b@x", "1", HEX_16), name,
             INI_LINE_MAX - 24, "");
    struct config *config = files_load(NODE_AND_PORT, text);
    const struct key_config *key = config_find(config, &gmk_section, name)->values;
    assert_string_equal(key->groups.items[1], "sip:b@x");
    config_free(config);
    snprintf(text, sizeof(text), GMK("k", "sip:a@x,%*ssip:b@x", "1", HEX_16), INI_LINE_MAX - 23,
             "");
    assert_refused(NODE_AND_PORT, text, "keys.ini:2: the line is longer than the limit");
    snprintf(text, sizeof(text), "[group %sx]", name);
    assert_refused(text, "", ":1: a name may have at most 63 bytes");
}

static void a_reload_may_not_change_a_port(void **state)
{
    struct config *running = files_load(NODE_AND_PORT, "");
    struct config *allowed = files_load(CLEAR_FIRE "[log]\nlevel = debug", "");
    struct config *refused = files_load(NODE_AND_PORT "vlan = 5", "");
    struct error error;
    assert_true(config_check_reload(running, allowed, &error));
    assert_false(config_check_reload(running, refused, &error));
    assert_contains(error.text, ":8: [port lan] vlan: this change needs a restart");
    config_free(running);
    config_free(allowed);
    config_free(refused);
}

static void the_manual_names_every_setting(void **state)
{
    static const struct section_type *const types[] = {
#define SECTION(type) &(type),
#include "lib/control/config/sections.def"
#undef SECTION
    };
    const char *manual =
        run_command("cat '" SOURCE_FOLDER "'/docs/*.md | grep -o '`[a-z0-9_]*`' | sort -u");
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        for (const struct setting *setting = types[i]->settings; setting->name; setting++) {
            char quoted[64];
            snprintf(quoted, sizeof(quoted), "`%s`", setting->name);
            if (!strstr(manual, quoted))
                fail_msg("no page in docs/ has %s of [%s]", quoted, types[i]->kind);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_group_setting_reaches_its_field),
        cmocka_unit_test(defaults_follow_the_radio_system),
        cmocka_unit_test(the_nac_filter_follows_a_nac_that_is_written),
        cmocka_unit_test(the_node_and_its_ports_reach_the_plane),
        cmocka_unit_test(times_are_utc),
        cmocka_unit_test(a_file_reads_the_same_however_it_was_saved),
        cmocka_unit_test(each_fault_names_its_line_and_cause),
        cmocka_unit_test(faults_in_the_key_file_echo_no_secret),
        cmocka_unit_test(imported_keys_can_be_named_by_a_group),
        cmocka_unit_test(a_key_file_that_others_can_read_is_refused),
        cmocka_unit_test(lines_and_names_are_whole_up_to_their_limits),
        cmocka_unit_test(a_reload_may_not_change_a_port),
        cmocka_unit_test(the_manual_names_every_setting),
    };
    return cmocka_run_group_tests(tests, files_set_up, files_tear_down);
}
