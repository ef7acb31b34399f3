/* A GMS or KMS that misbehaves costs no key and no frame, and gives one log line and a counter. */
#include "tests/calls/support/managed.h"

#define QUICK_TIMEOUT "timeout = 1s"

struct fault_trial {
    struct managed *managed;
    struct frame_list speech;
};

static void begin_call(struct fault_trial *trial, struct managed *managed)
{
    *trial = (struct fault_trial){managed, utterance_repeated(SIDE_MCPTT, 0, 300)};
    managed_serve(managed, SIP_OVER_TLS);
    managed_configure(managed, QUICK_TIMEOUT, QUICK_TIMEOUT "\noverlap = 0s");
    rig_start(managed->rig);
    managed_await_fact(managed, managed->live.group->gmk.id, "sending", "true");
    station_talk(managed->phone, &trial->speech, managed->rig->scenario.now);
}

static void end_call(struct fault_trial *trial)
{
    struct managed *managed = trial->managed;
    assert_int_equal(managed->phone->state, STATION_TALKING);
    trial->speech.count = managed->phone->next_frame + 1;
    rig_settle(managed->rig);
    assert_int_equal(managed_metric(managed, "gms_keys_added_total{gms=\"lab\"}"), 1);
    rig_stop(managed->rig);
    const uint64_t heard = managed->live.at[SIDE_LMR]->station->figures.frames_heard;
    assert_true(heard + managed_stall_drops(managed) >= trial->speech.count);
    frame_list_free(&trial->speech);
}

/* A repeated failure must be counted, and not logged. An exchange from before the change may still
 * end, well or badly, among the first few. */
static void assert_fails_twice(struct managed *managed, const char *service, const char *sample,
                               unsigned counted, const char *line, unsigned logged)
{
    const unsigned before = logged;
    for (int round = 0;; round++) {
        rig_ask(managed->rig, service, "refresh");
        managed_await(managed, managed_metric(managed, sample) > counted);
        counted = managed_metric(managed, sample);
        const unsigned lines = managed_log_lines(managed, line);
        if (lines == logged && lines > before)
            break;
        assert_true(round < 4);
        logged = lines;
    }
    assert_string_equal(managed_fact(managed, managed->live.group->gmk.id, "sending"), "true");
    assert_string_equal(managed_fact(managed, 0, "protected"), "true");
}

static const struct {
    enum gms_fault fault;
    int status; /* of its NOTIFY, if that is refused */
    const char *problem, *line;
} gms_cases[] = {
    {GMS_FAULT_DOWN, 0, "unreachable", "keeping the keys"},
    {GMS_FAULT_SLOW, 0, "timed_out", "no answer to SUBSCRIBE in time"},
    {GMS_FAULT_WRONG_CERTIFICATE, 0, "untrusted_tls", "its certificate is not trusted"},
    {GMS_FAULT_WRONG_NAME, 0, "untrusted_tls", "its certificate is for another name"},
    {GMS_FAULT_REFUSE, 0, "refused", "SUBSCRIBE got 403"},
    {GMS_FAULT_BAD_XML, 400, "bad_xml", "a NOTIFY is refused"},
    {GMS_FAULT_DTD, 400, "bad_xml", "DTD"},
    {GMS_FAULT_OVERSIZED, 413, "oversized", "larger than the limit"},
    {GMS_FAULT_WRONG_SIGNER, 0, "wrong_signer", "is from sip:mallory@mc.example"},
    {GMS_FAULT_BAD_SIGNATURE, 0, "bad_signature", "signature is not that of"},
    {GMS_FAULT_OTHER_KMS, 488, "wrong_kms", "signed under KMS kms.other.example"},
    {GMS_FAULT_WRONG_GROUP, 0, "wrong_group", "is for sip:another@mc.example"},
    {GMS_FAULT_DUPLICATE_ID, 0, "duplicate_id", "already has another GMK"},
    {GMS_FAULT_DOCUMENT_SLOW, 0, "timed_out", "its document is refused"},
    {GMS_FAULT_DOCUMENT_ERROR, 0, "refused", "HTTP status 500"},
    {GMS_FAULT_DOCUMENT_BAD_XML, 0, "bad_xml", "its document is refused"},
    {GMS_FAULT_DOCUMENT_DTD, 0, "bad_xml", "DTD"},
    {GMS_FAULT_DOCUMENT_OVERSIZED, 0, "oversized", "larger than the limit"},
};

static void a_misbehaving_gms_costs_nothing(void **state)
{
    struct managed *managed = *state;
    struct fault_trial trial;
    begin_call(&trial, managed);
    for (size_t i = 0; i < ARRAY_SIZE(gms_cases); i++) {
        char sample[128];
        snprintf(sample, sizeof(sample), "gms_problems_total{gms=\"lab\",problem=\"%s\"}",
                 gms_cases[i].problem);
        const unsigned counted = managed_metric(managed, sample);
        const unsigned logged = managed_log_lines(managed, gms_cases[i].line);
        lab_gms_misbehave(managed->gms, gms_cases[i].fault);
        assert_fails_twice(managed, "gms", sample, counted, gms_cases[i].line, logged);
        managed_await(managed, *managed_fact(managed, 0, "last_error"));
        if (gms_cases[i].status)
            managed_await(managed, lab_gms_record(managed->gms).last_status == gms_cases[i].status);
        lab_gms_misbehave(managed->gms, GMS_FAULT_NONE);
        rig_ask(managed->rig, "gms", "refresh");
        managed_await_fact(managed, 0, "last_error", "");
    }
    end_call(&trial);
}

static const struct {
    const char *fault, *result;
} kms_cases[] = {
    {"down", "unreachable"},
    {"slow", "timed_out"},
    {"wrong-certificate", "untrusted_tls"},
    {"bad-xml", "bad_xml"},
    {"oversized", "oversized"},
    {"dtd", "bad_xml"},
    {"other-kms", "wrong_answer"},
    {"http-error", "refused"},
};

static void a_misbehaving_kms_costs_nothing(void **state)
{
    struct managed *managed = *state;
    struct fault_trial trial;
    begin_call(&trial, managed);
    for (size_t i = 0; i < ARRAY_SIZE(kms_cases); i++) {
        char sample[128];
        snprintf(sample, sizeof(sample), "kms_refreshes_total{kms=\"lab\",result=\"%s\"}",
                 kms_cases[i].result);
        const unsigned counted = managed_metric(managed, sample);
        const unsigned logged = managed_log_lines(managed, "warning: [kms lab]");
        const unsigned recoveries = managed_log_lines(managed, "up to date");
        MUST(lab_gms_misbehave_kms(managed->gms, kms_cases[i].fault, &error));
        assert_fails_twice(managed, "kms", sample, counted, "warning: [kms lab]", logged);
        assert_int_not_equal(managed_metric(managed, "kms_keyed_seconds{kms=\"lab\"}"), 0);
        MUST(lab_gms_misbehave_kms(managed->gms, "none", &error));
        rig_ask(managed->rig, "kms", "refresh");
        managed_await(managed, managed_log_lines(managed, "up to date") > recoveries);
    }
    end_call(&trial);
}

static void it_finds_a_restarted_gms_by_itself(void **state)
{
    struct managed *managed = *state;
    managed_start(managed, SIP_OVER_TCP, "probe = 1d");
    lab_gms_misbehave(managed->gms, GMS_FAULT_DOWN);
    lab_gms_misbehave(managed->gms, GMS_FAULT_NONE);
    managed_rotate(managed);
    assert_int_equal(lab_gms_record(managed->gms).subscriptions, 2);
    rig_stop(managed->rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        managed_test(a_misbehaving_gms_costs_nothing),
        managed_test(a_misbehaving_kms_costs_nothing),
        managed_test(it_finds_a_restarted_gms_by_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
