/* Talkers and events as JSON, the same in replies, on the event stream and in spurt records. */
#pragma once

#include <jansson.h>

#include "keys/table/table.h"
#include "lib/datapath/call/call.h"

/* Adds talker, unit, priority, emergency. */
void describe_talker(json_t *object, const struct talker *talker);
json_t *describe_level(float level_db);

const char *describe_event_kind(enum call_event_kind kind);
json_t *describe_event(const struct call_event *event);

/* A GMK's state, activation and expiry. */
json_t *describe_validity(const struct key_summary *key);
