/* The gateway among other programs: SIPp as its GMS, and a second gateway as a member. */
#include <signal.h>
#include <stdlib.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "keys/mikey/mikey.h"
#include "tests/calls/support/managed.h"
#include "tests/support/command.h"

#define SIGNER "https://gms.mc.example/xcap-root/org.openmobilealliance.groups"
#define MEMBER "sip:unit7@mc.example"
#define CONSTITUENT "sip:tg100@iwf.example"

static void save(const struct lab_gateway *gateway, const char *name, char *text, size_t size)
{
    assert_non_null(text);
    MUST(file_create_private(lab_gateway_file(gateway, name).text, text, size, &error));
    secret_release(text);
}

static void save_keys(const struct lab_gateway *gateway, const struct kms_authority *authority,
                      const char *user)
{
    struct error error;
    size_t size;
    char *text = kms_authority_init_response(authority, user, time(NULL), &size, &error);
    save(gateway, "kms-init.xml", text, size);
    text = kms_authority_key_response(authority, user, time(NULL), &size, &error);
    save(gateway, "kms-keys.xml", text, size);
}

/* In hex, to be freed. It names no group, as one vendor's do not. */
static char *seal_gmk(struct kms_authority *authority, const struct mc_key *gmk)
{
    struct key_ring *ring = key_ring_new();
    MUST(kms_authority_attach(authority, ring, &error));
    const struct mikey_envelope envelope = {
        SIGNER,      LAB_KMS_URI,        LAB_GMS_CLIENT,
        LAB_KMS_URI, .time = time(NULL), .hide_identities = true};
    const struct mikey_key key = {*gmk, .roc_rate = 1, .has_parameters = true, .text = ""};
    size_t size;
    uint8_t *message;
    MUST(message = mikey_create(ring, &envelope, &key, &size, &error));
    char *hex = memory_zeroed(2 * size + 1);
    text_to_hex(message, size, hex);
    free(message);
    key_ring_free(ring);
    return hex;
}

static void sipp_delivers_a_key(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    struct kms_authority *authority;
    MUST(authority =
             kms_authority_new(&(struct kms_authority_settings){.kms_uri = LAB_KMS_URI}, &error));
    save_keys(&rig->gateway, authority, LAB_GMS_CLIENT);
    char *hex = seal_gmk(authority, &managed->live.group->gmk), port[8], sections[512];
    snprintf(port, sizeof(port), "%u", free_port());
    snprintf(sections, sizeof(sections),
             "[kms mc]\nuri = " LAB_KMS_URI "\nsaved = kms-*.xml\n"
             "[gms mc]\nuri = sip:gms@mc.example\nserver = 127.0.0.1:%s\ntransport = tcp\n"
             "role = peer\nidentity = sip:gms@iwf.example\nsigner = " SIGNER,
             port);
    rig->setup.other_sections = sections;

    const char *scenario = SIPP_SCENARIOS "/gms.xml";
    const char *const argv[] = {
        "sipp",      "-sf", scenario,    "-t", "t1", "-i",   "127.0.0.1", "-p", port,       "-ci",
        "127.0.0.1", "-mi", "127.0.0.1", "-m", "1",  "-key", "gktp",      hex,  "-nostdin", NULL};
    const struct lab_path log = lab_gateway_file(&rig->gateway, "sipp.log");
    struct process sipp;
    MUST(process_start(&sipp, argv, log.text, log.text, &error));
    rig_start(rig);
    managed_await(managed, process_wait(&sipp, 0) != PROCESS_RUNNING);
    if (sipp.status)
        fail_msg("%s", run_command("tail -40 %s", log.text));
    managed_await_fact(managed, managed->live.group->gmk.id, "sending", "true");
    assert_true(managed_try(managed, SIDE_MCPTT) >= SHORT_SPURT_FRAMES);
    rig_stop(rig);
    free(hex);
    kms_authority_free(authority);
}

static bool has_key(const struct lab_gateway *gateway, uint32_t id, const char *state)
{
    char row[64];
    snprintf(row, sizeof(row), "0x%08x .* %s", id, state);
    return *run_command("crossbandctl -s %s key list sip:lab0@mc.example | grep '%s' || true",
                        gateway->socket.text, row);
}

static void start_member(struct lab_gateway *member, const struct managed *partner, uint16_t port)
{
    char sections[512];
    snprintf(
        sections, sizeof(sections),
        "[kms mc]\nuri = " LAB_KMS_URI "\nsaved = kms-*.xml\n"
        "[kms iwf]\nuri = kms.iwf.example\nsaved = %s/exported.xml\n"
        "[gms iwf]\nuri = sip:gms@iwf.example\nserver = 127.0.0.1:%u\ntransport = tcp\nkms = iwf\n"
        "role = peer\nuser = " MEMBER "\nsigner = sip:gms@iwf.example\ngroups = " CONSTITUENT,
        partner->rig->gateway.folder, port);
    MUST(lab_gateway_create(member, &error));
    save_keys(member, lab_gms_authority(partner->gms), MEMBER);
    MUST(lab_gateway_configure(member, &(struct lab_gateway_setup){.other_sections = sections},
                               &error));
    MUST(lab_gateway_start(member, &error));
}

static void a_partner_seals_keys_again_to_its_members(void **state)
{
    struct managed *managed = *state;
    managed_serve(managed, SIP_OVER_TCP);
    const uint16_t port = free_port();
    char settings[512];
    snprintf(settings, sizeof(settings),
             "role = partner\ngroups = lab0\nconstituent = " CONSTITUENT "\n"
             "identity = sip:gms@iwf.example\nlisten = 127.0.0.1:%u\nmembers = " MEMBER "\n"
             "members_kms = lab\n"
             "[kms own]\nuri = kms.iwf.example\nown = yes\nexport = exported.xml",
             port);
    managed_configure(managed, "users = " CONSTITUENT, settings);
    rig_start(managed->rig);
    managed_await_fact(managed, managed->live.group->gmk.id, "sending", "true");

    struct lab_gateway member;
    start_member(&member, managed, port);
    managed_await(managed, has_key(&member, managed->live.group->gmk.id, "active"));
    const struct mc_key next = managed_rotate(managed);
    managed_await(managed, has_key(&member, next.id, "active"));
    lab_gms_revoke(managed->gms, NULL);
    managed_await(managed, has_key(&member, next.id, "revoked"));
    MUST(lab_gateway_stop(&member, &error));
    lab_gateway_destroy(&member);
    rig_stop(managed->rig);
}

static void the_lab_gms_takes_commands(void **state)
{
    const struct managed *managed = *state;
    const char *printed = run_command(
        "printf 'rotate *\\nregroup sip:a@b sip:t@b\\nmisbehave dtd\\nmisbehave-kms down\\n"
        "misbehave nicely\\nrotate fire\\nstatus\\nquit\\n' | "
        "crossband-lab gms --folder %s 2>&1",
        managed->rig->gateway.folder);
    assert_contains(printed, "[gms lab]\n");
    assert_contains(printed, "ok\nok\nok\nok\n");
    assert_contains(printed, "no fault named nicely");
    assert_contains(printed, "a group's MCPTT ID");
    assert_contains(printed, "subscriptions 0");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        managed_test(sipp_delivers_a_key),
        managed_test(a_partner_seals_keys_again_to_its_members),
        managed_test(the_lab_gms_takes_commands),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
