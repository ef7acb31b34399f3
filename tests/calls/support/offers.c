#include "tests/calls/support/offers.h"

#include <stdlib.h>

enum { MAX_WORDS = 16, KEPT_REPLIES = 16, REPLY_MAX = 8192 };

struct lab_group *offers_group(struct rig *rig, enum floor_role floor, bool mcptt_fixed,
                               bool lmr_fixed)
{
    struct lab_group *group = rig_group(rig);
    struct call_config *call = &group->call;
    call->jitter_wait = 500 * MILLISECOND; /* waits out the stalls of a busy machine */
    if (floor != FLOOR_NONE)
        lab_group_add_floor(group, floor);
    if (!mcptt_fixed)
        call->mcptt.local.port = call->mcptt.remote.port = call->floor.local.port =
            call->floor.remote.port = 0;
    if (!lmr_fixed)
        call->lmr.local.port = call->lmr.remote.port = 0;
    return group;
}

void offers_start(struct rig *rig)
{
    rig_cast(rig, rig_group(rig));
    rig_start(rig);
}

static const char *keep(const json_t *reply, const char *member)
{
    static char kept[KEPT_REPLIES][REPLY_MAX];
    static unsigned count;
    const char *text = json_string_value(json_object_get(reply, member));
    char *place = kept[count++ % KEPT_REPLIES];
    assert_true(snprintf(place, REPLY_MAX, "%s", text ? text : "") < REPLY_MAX);
    return place;
}

const char *offers_ask_words(struct rig *rig, const char *sdp, const char *cause,
                             const char *const *words)
{
    const struct lab_path path = lab_gateway_file(&rig->gateway, "peer.sdp");
    const char *all[MAX_WORDS] = {0};
    size_t count = 0;
    for (; words[count]; count++)
        all[count] = words[count];
    if (sdp) {
        FILE *out = fopen(path.text, "w");
        assert_non_null(out);
        fputs(sdp, out);
        fclose(out);
        all[count] = path.text;
    }
    if (!cause)
        return keep(rig_ask_words(rig, all), "sdp");

    struct error error;
    assert_null(
        lab_gateway_ask(&rig->gateway, all, rig->scenario.link ? &rig->scenario : NULL, &error));
    assert_contains(error.text, cause);
    json_t *reply = json_load_file(lab_gateway_file(&rig->gateway, "reply.json").text, 0, NULL);
    if (reply)
        assert_string_equal(keep(reply, "cause"), cause);
    const char *text = keep(reply, json_object_get(reply, "krr") ? "krr" : "error");
    json_decref(reply);
    return text;
}

uint32_t sdp_number(const char *sdp, const char *label)
{
    assert_contains(sdp, label);
    return (uint32_t)strtoul(strstr(sdp, label) + strlen(label), NULL, 10);
}

static struct endpoint endpoint_in(const char *sdp, const char *media)
{
    struct endpoint endpoint = {.port = (uint16_t)sdp_number(sdp, media)};
    char address[ENDPOINT_TEXT_MAX];
    assert_contains(sdp, "c=IN IP");
    assert_int_equal(sscanf(strstr(sdp, "c=IN IP"), "c=IN IP%*c %55s", address), 1);
    assert_true(ip_from_text(address, &endpoint.ip));
    return endpoint;
}

void offers_connect(struct lab_group *group, enum side side, const char *peer, const char *gateway)
{
    struct call_config *call = &group->call;
    *(side == SIDE_LMR ? &call->lmr.local : &call->mcptt.local) = endpoint_in(gateway, "m=audio ");
    *(side == SIDE_LMR ? &call->lmr.remote : &call->mcptt.remote) = endpoint_in(peer, "m=audio ");
    if (side == SIDE_LMR || call->floor.role == FLOOR_NONE)
        return;
    call->floor.local = endpoint_in(gateway, "m=application ");
    call->floor.remote = endpoint_in(peer, "m=application ");
    if (strstr(peer, "mc_floor_ssrc="))
        call->floor.receive_ssrc = (struct given_ssrc){true, sdp_number(gateway, "mc_floor_ssrc=")};
}

void offers_converse(struct rig *rig, const struct live_group *call)
{
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        live_say(call, from, 0);
        rig_settle(rig);
        live_assert_heard(call, from, 0);
    }
}

json_int_t offers_status(struct rig *rig, const char *member)
{
    const json_t *value = json_object_get(rig_ask(rig, "status"), member);
    assert_true(json_is_integer(value));
    return json_integer_value(value);
}
