/* The lab's groups, and the commands that change them. */
#include <search.h>

#include "base/memory.h"
#include "base/text.h"
#include "lib/lab/gms/private.h"

struct command_to_gms {
    struct lab_gms *gms;
    void (*change)(struct lab_gms_group *group, const struct command_to_gms *command);
    char group_id[GROUP_ID_MAX], temporary_id[GROUP_ID_MAX];
    struct lab_key key;
    bool clear;
};

struct mc_key lab_gms_make_key(void)
{
    struct mikey_key key;
    mikey_key_generate(&key, MIKEY_GMK);
    return key.material;
}

void lab_key_forget_sealed(struct lab_key *key)
{
    free(key->sealed);
    key->sealed = NULL;
}

static void replace_key(struct lab_key *key, const struct lab_key *wanted)
{
    lab_key_forget_sealed(key);
    *key = *wanted;
    if (!key->present)
        key->material = lab_gms_make_key();
    key->present = true;
    key->issued = time(NULL);
}

struct lab_gms_group *lab_group_find(const struct lab_gms *gms, const char *id)
{
    struct lab_gms_group *const *found = tfind(id, &gms->groups_by_id, text_compare);
    return found ? *found : NULL;
}

struct lab_gms_group *lab_group_get(struct lab_gms *gms, const char *id)
{
    struct lab_gms_group *group = lab_group_find(gms, id);
    if (group)
        return group;
    group = memory_zeroed(sizeof(*group));
    snprintf(group->id, sizeof(group->id), "%s", id);
    if (!gms->for_load)
        replace_key(&group->key, &(struct lab_key){0});
    pthread_mutex_lock(&gms->lock);
    memory_checked(tsearch(group, &gms->groups_by_id, text_compare));
    TAILQ_INSERT_TAIL(&gms->groups, group, link);
    pthread_mutex_unlock(&gms->lock);
    return group;
}

static void free_group(void *node)
{
    struct lab_gms_group *group = node;
    lab_key_forget_sealed(&group->key);
    lab_key_forget_sealed(&group->temporary_key);
    free(group);
}

void lab_groups_free(struct lab_gms *gms)
{
    tdestroy(gms->groups_by_id, free_group);
}

static void obey(void *context)
{
    struct command_to_gms *command = context;
    struct lab_gms *gms = command->gms;
    struct lab_gms_group *named = *command->group_id ? lab_group_get(gms, command->group_id) : NULL;
    pthread_mutex_lock(&gms->lock);
    for (struct lab_gms_group *group = named ? named : TAILQ_FIRST(&gms->groups); group;
         group = named ? NULL : TAILQ_NEXT(group, link))
        command->change(group, command);
    pthread_mutex_unlock(&gms->lock);
    lab_sip_announce(gms, named);
    free(command);
}

static void post(struct lab_gms *gms, const char *group_id, const struct mc_key *key,
                 const struct command_to_gms *given)
{
    struct command_to_gms *command = memory_zeroed(sizeof(*command));
    *command = *given;
    command->gms = gms;
    snprintf(command->group_id, sizeof(command->group_id), "%s", group_id ? group_id : "");
    command->key.present = key != NULL;
    if (key)
        command->key.material = *key;
    loop_post(gms->loop, obey, command);
}

static void rotate(struct lab_gms_group *group, const struct command_to_gms *command)
{
    replace_key(&group->key, &command->key);
}

void lab_gms_rotate(struct lab_gms *gms, const char *group_id, struct lab_rotation rotation)
{
    const struct lab_key times = {.activation = rotation.activation, .expiry = rotation.expiry};
    post(gms, group_id, rotation.key, &(struct command_to_gms){.change = rotate, .key = times});
}

static void revoke_newest(struct lab_gms_group *group, const struct command_to_gms *command)
{
    struct lab_key *key = *group->temporary_id ? &group->temporary_key : &group->key;
    key->revoked = true;
    lab_key_forget_sealed(key);
}

void lab_gms_revoke(struct lab_gms *gms, const char *group_id)
{
    post(gms, group_id, NULL, &(struct command_to_gms){.change = revoke_newest});
}

static void regroup(struct lab_gms_group *group, const struct command_to_gms *command)
{
    memcpy(group->temporary_id, command->temporary_id, sizeof(group->temporary_id));
    replace_key(&group->temporary_key, &command->key);
    group->version++;
}

void lab_gms_regroup(struct lab_gms *gms, const char *group_id, const char *temporary_id,
                     const struct mc_key *key)
{
    const struct mc_key shared = key ? *key : lab_gms_make_key();
    struct command_to_gms command = {.change = regroup};
    snprintf(command.temporary_id, GROUP_ID_MAX, "%s", temporary_id ? temporary_id : "");
    post(gms, group_id, &shared, &command);
}

static void set_protection(struct lab_gms_group *group, const struct command_to_gms *command)
{
    group->clear = command->clear;
    group->version++;
}

void lab_gms_protect(struct lab_gms *gms, const char *group_id, bool protect)
{
    post(gms, group_id, NULL,
         &(struct command_to_gms){.change = set_protection, .clear = !protect});
}
