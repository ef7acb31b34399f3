/* [kms] and [gms]. */
#include <stdlib.h>

#include "lib/control/config/gms.h"
#include "tests/unit/control/files.h"

#define KMS "[kms mc]\nuri = kms.mc.example\nurl = https://kms.mc.example\n"
#define NAMED_GMS(name)                                                                            \
    "[gms " name "]\nuri = sip:gms@mc.example\nxcap_root = https://gms.mc.example/xcap-root/\n"
#define GMS NAMED_GMS("mc") "server = gms.mc.example\n"
#define PEER GMS "role = peer\n"

static void a_few_lines_are_enough(void **state)
{
    files_write("token", "\xef\xbb\xbf abc.def\r\n");
    struct config *config = files_load(NODE_AND_PORT KMS GMS "token_file = token\n", "");
    const struct gms_config *gms = config_find(config, &gms_section, "mc")->values;
    assert_int_equal(gms->server.port, 5061);
    assert_string_equal(gms->tls_name, "gms.mc.example");
    assert_string_equal(gms->signer,
                        "https://gms.mc.example/xcap-root/org.openmobilealliance.groups");
    assert_string_equal(gms->recipient, "sip:gateway@iwf.example");
    assert_string_equal(gms->kms_uri, "kms.mc.example");
    char *token;
    MUST(token = access_token(&gms->access, &error));
    assert_string_equal(token, "abc.def");
    free(token);
    config_free(config);
}

static void faults_are_named(void **state)
{
    static const char *const cases[][2] = {
        {NODE_AND_PORT KMS GMS, "token_file: is missing"},
        {NODE_AND_PORT KMS GMS "token_file = absent\n", "absent"},
        {NODE_AND_PORT PEER, "kms: is missing"},
        {NODE_AND_PORT KMS PEER "kms = other\n", "there is no [kms other]"},
        {NODE_AND_PORT KMS PEER "user = sip:who@iwf.example\n", "no [kms] has keys for sip:who@"},
        {NODE_AND_PORT KMS PEER "csk = yes\n", "only a client"},
        {NODE_AND_PORT KMS PEER "groups = fire\n", "neither a group's name nor"},
        {NODE_AND_PORT KMS PEER "members = sip:a@b\n", "for role = partner"},
        {NODE_AND_PORT KMS PEER "quirks = loose\n", "quirks"},
        {NODE_AND_PORT KMS NAMED_GMS("a") "server = [::1]:5061\n", "tls_name"},
        {NODE_AND_PORT KMS NAMED_GMS("a") "server = gms;lr\n", "expected a host"},
        {NODE_AND_PORT KMS PEER NAMED_GMS("b") "server = b\nrole = peer\n", "[gms mc] already has"},
        {NODE_AND_PORT KMS PEER
         "groups = sip:a@b\n" NAMED_GMS("b") "server = b\nrole = peer\ngroups = sip:a@b\n",
         "already has another GMS"},
        {NODE_AND_PORT "[kms a]\nuri = a\nurl = http://a\n", "https://"},
        {NODE_AND_PORT "[kms a]\nuri = a\n", "nothing gives this KMS's certificate"},
        {NODE_AND_PORT "[kms a]\nuri = a\nown = yes\n", "set [node] state, or secrets"},
        {NODE_AND_PORT "[kms a]\nuri = a\nsaved = keys.ini\n", "keys.ini"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct error error;
        assert_null(files_try(cases[i][0], "", &error));
        assert_contains(error.text, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_few_lines_are_enough),
        cmocka_unit_test(faults_are_named),
    };
    return cmocka_run_group_tests(tests, files_set_up, files_tear_down);
}
