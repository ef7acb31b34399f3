#include "lib/control/daemon/describe.h"

#include <math.h>

#include "base/util.h"
#include "lib/control/api/request.h"

void describe_talker(json_t *object, const struct talker *talker)
{
    json_object_set_new(object, "talker", api_printable(talker->uri));
    json_object_set_new(object, "unit", talker->unit ? json_integer(talker->unit) : json_null());
    json_object_set_new(object, "priority", json_integer(talker->priority));
    json_object_set_new(object, "emergency", json_boolean(talker->emergency));
}

json_t *describe_level(float level_db)
{
    return isfinite(level_db) ? json_real(round(level_db * 10.0) / 10) : json_null();
}

const char *describe_event_kind(enum call_event_kind kind)
{
    static const char *const names[] = {
        [EVENT_SPURT_BEGAN] = "spurt_began", [EVENT_TALKER_NAMED] = "talker_named",
        [EVENT_SPURT_ENDED] = "spurt_ended", [EVENT_SPURT_REFUSED] = "spurt_refused",
        [EVENT_DROPPING] = "dropping",
    };
    return names[kind];
}

json_t *describe_event(const struct call_event *event)
{
    json_t *object = json_pack("{so,so,ss}", "time", api_time(event->wall_time), "name",
                               api_printable(event->call_name), "side", side_names[event->side]);
    if (*event->link_name)
        json_object_set_new(object, "link", api_printable(event->link_name));
    if (event->kind == EVENT_DROPPING) {
        char source[ENDPOINT_TEXT_MAX];
        json_object_set_new(object, "reason", json_string(counter_name(event->drop)));
        json_object_set_new(object, "source",
                            json_string(endpoint_to_text(&event->source, source)));
        return object;
    }
    describe_talker(object, &event->talker);
    if (event->kind == EVENT_SPURT_ENDED)
        json_object_update_new(object,
                               json_pack("{so,si,si,so}", "duration", api_seconds(event->duration),
                                         "frames", event->frames, "concealed", event->concealed,
                                         "level_db", describe_level(event->level_db)));
    if (event->kind == EVENT_SPURT_ENDED || event->kind == EVENT_SPURT_REFUSED)
        json_object_set_new(object, "reason",
                            json_string(event->verdict == VERDICT_GRANTED
                                            ? "released"
                                            : verdict_name(event->verdict)));
    return object;
}

static json_t *time_or_null(int64_t seconds)
{
    return seconds ? api_time(MIN(seconds, INT64_MAX / SECOND) * SECOND) : json_null();
}

static const char *gmk_state(const struct key_summary *key)
{
    const int64_t now = clock_read(CLOCK_REALTIME) / SECOND;
    if (key->revoked)
        return "revoked";
    if (key->expiry && key->expiry <= now)
        return "expired";
    return key->activation > now ? "pending" : "active";
}

json_t *describe_validity(const struct key_summary *key)
{
    return json_pack("{ss,so,so}", "state", gmk_state(key), "activation",
                     time_or_null(key->activation), "expiry", time_or_null(key->expiry));
}
