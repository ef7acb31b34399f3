/* SIPp as the MCPTT server. */
#include <unistd.h>

#include "tests/sip/otar/rig.h"
#include "tests/support/command.h"

static struct blob repeated(const char *sixteen)
{
    struct blob blob = {0};
    for (unsigned i = 0; i < 16; i++)
        blob_append(&blob, blob_of(sixteen, 16));
    return blob;
}

/* The message is acknowledged while the server is down, and then the gateway is killed. */
static void exchange(struct otar_rig *rig, const char *settings, const char *transport)
{
    otar_rig_start(rig, settings);
    const json_int_t id = send_urgent(rig, "7", repeated("0123456789abcdef"));
    otar_rig_crash_and_restart(rig);
    close(rig->server);
    rig->server = -1;

    char address[32];
    snprintf(address, sizeof(address), "%s.%d", rig->network, SERVER);
    const struct blob answer = repeated("--b fedcba987654");
    const struct lab_path log = lab_gateway_file(&rig->gateway, "sipp.log");
    const char *const argv[] = {"sipp",  "-sf",    SCENARIO,      "-t",       transport,
                                "-i",    address,  "-mi",         address,    "-ci",
                                address, "-p",     "5060",        "-m",       "1",
                                "-key",  "answer", answer.octets, "-nostdin", NULL};
    MUST(process_start(&rig->sipp, argv, log.text, log.text, &error));
    if (process_wait(&rig->sipp, PATIENCE / 2) != 0)
        fail_msg("%s", run_command("tail -n 40 %s %s", log.text, rig->gateway.log.text));
    await_state(rig, id, "delivered");
    acknowledge(rig, take(rig, answer));
}

static void a_stored_message_and_its_answer_pass_over_udp(void **state)
{
    exchange(*state, "[relay]\nretry = 200ms\nretry_max = 200ms\n", "u1");
}

static void a_stored_message_and_its_answer_pass_over_tcp(void **state)
{
    exchange(*state, "transport = tcp\n[relay]\nretry = 200ms\nretry_max = 200ms\n", "t1");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        OTAR_TEST(a_stored_message_and_its_answer_pass_over_udp),
        OTAR_TEST(a_stored_message_and_its_answer_pass_over_tcp),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
