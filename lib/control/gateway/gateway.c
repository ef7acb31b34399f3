#include "lib/control/gateway/gateway.h"

#include <stdio.h>

#include "base/memory.h"
#include "lib/control/config/identities.h"
#include "lib/control/config/node.h"
#include "lib/control/gateway/calls.h"
#include "lib/control/gateway/groups.h"

static bool load_keys(struct gateway *gateway, struct error *error)
{
    const struct node_config *node = config_node(gateway->config);
    struct call_context *context = &gateway->context;
    context->engine = node->engine;
    context->isa = node->isa;
    snprintf(context->identity, sizeof(context->identity), "%s", node->identity);
    context->keys = key_table_create(error);
    if (!context->keys)
        return false;
    context->directory = directory_create(context->keys);
    identities_apply(context->directory, gateway->config);
    key_table_set_active_keyset(context->keys, node->keyset);
    gateway->keyring = keyring_create(context->keys);
    if (!keyring_prepare(gateway->keyring, gateway->config, error))
        return false;
    keyring_commit(gateway->keyring);
    config_hand_over_keys(gateway->config, NULL);
    return true;
}

bool gateway_start(struct gateway *gateway, const struct offline_ops *offline, struct error *error)
{
    const struct node_config *node = config_node(gateway->config);
    struct call_context *context = &gateway->context;
    gateway->plane = offline ? plane_start_offline(&node->plane, context, offline, error)
                             : plane_start(&node->plane, context, error);
    struct group_changes changes;
    return gateway->plane && groups_load(gateway, gateway->config, &changes, error);
}

struct gateway *gateway_create(struct config *config, struct error *error)
{
    struct gateway *gateway = memory_zeroed(sizeof(*gateway));
    gateway->config = config;
    TAILQ_INIT(&gateway->calls);
    TAILQ_INIT(&gateway->groups);
    TAILQ_INIT(&gateway->group_watchers);
    if (load_keys(gateway, error))
        return gateway;
    gateway_close(gateway);
    return NULL;
}

struct gateway *gateway_open(struct config *config, const struct offline_ops *offline,
                             struct error *error)
{
    struct gateway *gateway = gateway_create(config, error);
    if (gateway && gateway_start(gateway, offline, error))
        return gateway;
    gateway_close(gateway);
    return NULL;
}

bool gateway_close(struct gateway *gateway)
{
    if (!gateway)
        return true;
    const bool clean = plane_stop(gateway->plane);
    calls_discard_all(gateway);
    groups_discard_all(gateway);
    keyring_destroy(gateway->keyring);
    directory_destroy(gateway->context.directory);
    key_table_destroy(gateway->context.keys);
    config_free(gateway->config);
    free(gateway);
    return clean;
}

json_t *gateway_counters_to_json(const struct counters *counters, bool with_zeros)
{
    json_t *object = json_object();
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++) {
        const uint64_t value = counters_read(counters, counter);
        if (value || with_zeros)
            json_object_set_new(object, counter_name(counter), json_integer((json_int_t)value));
    }
    return object;
}
