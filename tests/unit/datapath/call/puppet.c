#include "tests/unit/datapath/call/puppet.h"

#include <stdio.h>

#include "codecs/imbe/imbe.h"
#include "keys/table/table.h"
#include "lib/datapath/identity/directory.h"

static struct call_context context = {.identity = "sip:gateway@iwf.example"};
struct counters counters;
struct scheduler *scheduler;
struct call *calls[CALLS];
nanos now;

static bool puppet_open(struct leg *leg, struct error *error)
{
    struct puppet *puppet = (struct puppet *)leg;
    leg_add_flow(leg, &puppet->flow, (struct endpoint){0}, (struct endpoint){0});
    leg->signals_end = leg->type->format != FORMAT_AMRWB;
    leg->hang = 500 * MILLISECOND;
    puppet->group = 1;
    return true;
}

static enum counter puppet_receive(struct leg *leg, const struct datagram *datagram, nanos time)
{
    struct puppet *puppet = (struct puppet *)leg;
    if (datagram->payload[0] == ACT_RELEASE) {
        leg->ops->release(leg, time);
        return PACKETS_USED;
    }
    if (datagram->payload[0] == ACT_ANSWER) {
        leg->ops->answer(leg, puppet->reply, time);
        return PACKETS_USED;
    }
    puppet->verdict = leg->ops->request(leg, &puppet->talker, time);
    struct arrival arrival = {
        .index = puppet->index++, .newest = true, .pause_next = puppet->pausing};
    if (!verdict_accepts(puppet->verdict))
        return verdict_drop(puppet->verdict);
    arrival.frame.type = puppet->mode;
    arrival.frame.size = leg->signals_end ? IMBE_FRAME_SIZE : amrwb_frame_octets(puppet->mode);
    memcpy(arrival.frame.bits, imbe_silence, IMBE_FRAME_SIZE);
    if (leg->type->format == FORMAT_TETRA)
        arrival.frame.size = TETRA_FRAME_SIZE;
    return leg->ops->frame(leg, &arrival, time);
}

static void puppet_grant(struct leg *leg, nanos time)
{
    ((struct puppet *)leg)->grants++;
}

static void puppet_dismiss(struct leg *leg, enum verdict cause, nanos time)
{
    ((struct puppet *)leg)->dismissed = cause;
}

static enum verdict puppet_begin(struct leg *leg, const struct talker *talker, nanos time)
{
    struct puppet *puppet = (struct puppet *)leg;
    assert_false(leg->outbound);
    puppet->begins++;
    puppet->heard = *talker;
    return puppet->reply;
}

static bool puppet_send(struct leg *leg, const struct coded_frame *frame, nanos time)
{
    struct puppet *puppet = (struct puppet *)leg;
    assert_true(leg->outbound);
    puppet->sent += !puppet->lost_key;
    puppet->last_sent = time;
    for (unsigned i = 0; i < frame->size; i++)
        puppet->digest = puppet->digest * 31 + frame->bits[i];
    return !puppet->lost_key;
}

static bool puppet_may_end(const struct leg *leg)
{
    const struct puppet *puppet = (const struct puppet *)leg;
    return puppet->sent % puppet->group == 0;
}

static void puppet_end(struct leg *leg, nanos time)
{
    ((struct puppet *)leg)->ends++;
}

#define PUPPET_TYPE(codec)                                                                         \
    {                                                                                              \
        .format = (codec), .size = sizeof(struct puppet), .open = puppet_open,                     \
        .receive = puppet_receive, .grant = puppet_grant, .dismiss = puppet_dismiss,               \
        .begin = puppet_begin, .send = puppet_send, .may_end = puppet_may_end, .end = puppet_end   \
    }
static const struct leg_type phone_type = PUPPET_TYPE(FORMAT_AMRWB);
static const struct leg_type radio_type = PUPPET_TYPE(FORMAT_IMBE);

static const struct leg_type tetra_type = PUPPET_TYPE(FORMAT_TETRA);

struct puppet *add_link(unsigned call, enum codec_format format)
{
    const bool tetra = format == FORMAT_TETRA;
    struct call_config config = call_config_defaults(tetra ? LMR_TETRA : LMR_P25_ISSI);
    config.lmr.unit = 9002;
    struct link *link;
    MUST(link =
             link_create_with_leg(calls[call], &config, tetra ? &tetra_type : &radio_type, &error));
    link_attach(link, now);
    struct flow *flows[CALL_MAX_FLOWS];
    link_flows(link, flows);
    struct puppet *puppet = (struct puppet *)flows[0]->leg;
    puppet->link = link;
    return puppet;
}

void remove_link(struct puppet *puppet)
{
    link_detach(puppet->link, now);
    link_destroy(puppet->link);
}

struct puppet *phone(unsigned call)
{
    return (struct puppet *)calls[call]->legs[SIDE_MCPTT];
}

struct puppet *radio(unsigned call)
{
    return (struct puppet *)calls[call]->legs[SIDE_LMR];
}

int set_up(void **state)
{
    struct error error;
    context.isa = codec_best_isa();
    context.keys = key_table_create(&error);
    context.directory = directory_create(context.keys);
    directory_set_templates(context.directory, SYSTEM_P25,
                            &(struct uri_templates){.radio = "sip:{unit}@iwf.example"});
    counters = (struct counters){0};
    now = SECOND;
    scheduler = scheduler_create(
        &(struct scheduler_config){.counters = &counters, .calls = &context}, &error);
    struct call_config config = call_config_defaults(LMR_P25_ISSI);
    snprintf(config.mcptt.group_id, sizeof(config.mcptt.group_id), "sip:fire@mc.example");
    config.lmr.unit = 9001;
    for (unsigned i = 0; i < CALLS; i++) {
        calls[i] = call_create_with_legs(
            &config, &context, (const struct leg_type *[]){&phone_type, &radio_type}, &error);
        scheduler_attach(scheduler, calls[i], now);
    }
    return 0;
}

int tear_down(void **state)
{
    for (unsigned i = 0; i < CALLS; i++) {
        for (struct call_leg *link; (link = TAILQ_NEXT(member_of(&radio(i)->leg), link));)
            remove_link((struct puppet *)leg_of(link));
        scheduler_detach(scheduler, calls[i], now);
        call_destroy(calls[i]);
    }
    const bool idle =
        !scheduler_spurts(scheduler) && scheduler_run(scheduler, now + 60 * SECOND) == NEVER;
    scheduler_destroy(scheduler);
    directory_destroy(context.directory);
    key_table_destroy(context.keys);
    return !idle;
}

void pass(nanos duration)
{
    const nanos end = now + duration;
    for (nanos next; (next = scheduler_run(scheduler, now)) <= end;)
        now = MAX(now, next);
    now = end;
}

void act(struct puppet *puppet, enum act what)
{
    scheduler_receive(
        scheduler, &(struct datagram){.flow = &puppet->flow, .payload = &(uint8_t){what}}, 1, now);
}

void talk(struct puppet *puppet, unsigned frames)
{
    while (frames--) {
        act(puppet, ACT_TALK);
        pass(PERIOD);
    }
}

void answer(struct puppet *puppet, enum verdict verdict)
{
    puppet->reply = verdict;
    act(puppet, ACT_ANSWER);
}
