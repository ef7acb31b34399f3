/* Peers that know nothing of a crash go on sending to their old ports. The groups are clear and on
 * TETRA, whose packets name no group, so only the choice of ports keeps them apart. */
#include <signal.h>

#include "tests/calls/support/offers.h"

enum { POLICE, FIRE, GROUPS };

static struct live_group set_up_call(struct rig *rig, unsigned number, unsigned peer_port)
{
    struct lab_group group = rig->groups[number];
    const char *name = group.call.name;
    char phone[512], radio[512];
    snprintf(phone, sizeof(phone),
             PHONE_HEAD "m=audio %u RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n", peer_port);
    snprintf(radio, sizeof(radio), RADIO_HEAD "m=audio %u RTP/AVP 99\r\na=rtpmap:99 TETRA/8000\r\n",
             peer_port);
    offers_connect(&group, SIDE_LMR, radio, offers_ask(rig, phone, "offer", name, name));
    offers_connect(&group, SIDE_MCPTT, phone, offers_ask(rig, radio, "answer", name));
    struct live_group call = rig_cast(rig, &group);
    call.group = NULL;
    return call;
}

static uint64_t frames_heard(const struct live_group *call)
{
    return call->at[SIDE_MCPTT]->station->figures.frames_heard +
           call->at[SIDE_LMR]->station->figures.frames_heard;
}

static void crash_while_police_talks(struct rig *rig, enum side from)
{
    for (unsigned i = 0; i < GROUPS; i++) {
        struct call_config *call = &rig_group_of(rig, LMR_TETRA)->call;
        call->mcptt.local.port = call->mcptt.remote.port = 0;
        call->lmr.local.port = call->lmr.remote.port = 0;
        call->mcptt.clear = true;
        call->jitter_wait = 500 * MILLISECOND;
        *call->lmr.key = '\0';
    }
    offers_start(rig);
    const struct live_group old = set_up_call(rig, POLICE, 7000);
    set_up_call(rig, FIRE, 7002);

    /* The radio repeats what the gateway has coded for it. */
    live_say(&old, SIDE_MCPTT, 0);
    rig_settle(rig);
    struct frame_list once = recording_join(&old.at[SIDE_LMR]->heard), speech;
    const struct frame_list *sentence = from == SIDE_LMR ? &once : utterance(SIDE_MCPTT, 0);
    MUST(frame_list_create(&speech, sentence->format, 100 * sentence->count, &error));
    for (size_t i = 0; i < speech.count; i++)
        speech.frames[i] = sentence->frames[i % sentence->count];
    struct station *talker = old.at[from]->station;
    station_talk(talker, &speech, rig->scenario.now);
    rig_await_frames(rig, old.at[!from], old.at[!from]->station->figures.frames_heard + 10);

    process_stop(&rig->gateway.process, SIGKILL, NEVER);
    rig->gateway.process.status = EXIT_DONE; /* as planned */
    rig_start(rig);
    do
        rig_read_counters(rig);
    while (!rig_counter(rig, DROP_UNKNOWN_PORT) && talker->state == STATION_TALKING);
    const struct live_group fire = set_up_call(rig, FIRE, 7004),
                            police = set_up_call(rig, POLICE, 7006);
    assert_int_equal(talker->state, STATION_TALKING);
    speech.count = talker->next_frame + 30;
    rig_settle(rig);
    assert_int_equal(frames_heard(&fire), 0);
    assert_int_equal(frames_heard(&police), 0); /* even its own group passes that port over */

    live_say(&fire, SIDE_MCPTT, 0);
    rig_await_frames(rig, fire.at[SIDE_LMR], 10);
    rig_stop(rig);
    frame_list_free(&once);
    frame_list_free(&speech);
}

static void an_old_stream_from_a_phone_reaches_no_new_call(void **state)
{
    crash_while_police_talks(*state, SIDE_MCPTT);
}

static void an_old_stream_from_a_radio_reaches_no_new_call(void **state)
{
    crash_while_police_talks(*state, SIDE_LMR);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(an_old_stream_from_a_phone_reaches_no_new_call),
        rig_test(an_old_stream_from_a_radio_reaches_no_new_call),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
