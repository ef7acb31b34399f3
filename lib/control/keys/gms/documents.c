/* Fetches a group's document when a notice says that it has changed, and follows what it says about
 * protection. Until a new one has been read, the last one stands. */
#include <stdio.h>

#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/keys/gms/private.h"

struct fetching {
    struct gms_group *group;
    struct section *section;
    const atomic_bool *stop;
    char group_id[GROUP_ID_MAX], etag[GMS_ETAG_MAX];

    enum gms_problem problem;
    struct error error;
    struct group_document document;
};

static const enum gms_problem problem_of[KMS_RESULT_COUNT] = {
    [KMS_UNREACHABLE] = GMS_UNREACHABLE,     [KMS_TIMED_OUT] = GMS_TIMED_OUT,
    [KMS_UNTRUSTED_TLS] = GMS_UNTRUSTED_TLS, [KMS_REFUSED] = GMS_REFUSED,
    [KMS_OVERSIZED] = GMS_OVERSIZED,         [KMS_BAD_XML] = GMS_BAD_XML,
};

static void fetch(void *context)
{
    struct fetching *fetching = context;
    const struct gms_config *config = fetching->section->values;
    const bool as_client = config->role == GMS_AS_CLIENT;
    char *token = access_token(&config->access, &fetching->error);
    const struct xcap_client client = {
        .https = access_https(&config->access),
        .root = config->xcap_root,
        .directory = config->directory,
        .token = token,
        .asserted = as_client ? NULL : config->user,
        .stop = fetching->stop,
    };
    fetching->problem =
        token ? problem_of[group_document_fetch(&client, fetching->group_id, &fetching->document,
                                                &fetching->error)]
              : GMS_LOCAL;
    secret_release(token);
}

static void apply(struct gms_group *group, const struct group_document *document, const char *etag)
{
    struct error error;
    if (document->clear != group->document.clear) {
        log_always("%s: its group document says that voice is %s", group->id,
                   document->clear ? "NOT protected" : "protected");
        if (!key_table_set_clear(group->service->table, group->id, document->clear, &error))
            log_error("%s", error.text);
    }
    group->document = *document;
    snprintf(group->etag, sizeof(group->etag), "%s", etag);
}

static void start_fetching(struct gms_group *group);

static void fetched(void *context, bool ran)
{
    struct fetching *fetching = context;
    struct gms_group *group = fetching->group;
    if (group) {
        const struct group_document *document = &fetching->document;
        group->fetching = NULL;
        if (fetching->problem) {
            error_prefix(&fetching->error, "its document is refused");
        } else {
            apply(group, document, fetching->etag);
            state_write(group->service->state, "REPLACE INTO gms_documents VALUES (?, ?, ?, ?)",
                        STATE_TEXT(group->id), STATE_TEXT(group->etag),
                        STATE_INTEGER(document->clear), STATE_TEXT(document->temporary_id));
        }
        gms_group_report(group, GMS_TASK_DOCUMENT, fetching->problem, fetching->error.text);
        if (strcmp(group->wanted_etag, fetching->etag) != 0)
            start_fetching(group);
    }
    section_release(fetching->section);
    free(fetching);
}

static void start_fetching(struct gms_group *group)
{
    struct fetching *fetching = group->fetching = memory_zeroed(sizeof(*fetching));
    fetching->group = group;
    fetching->section = section_hold(group->server->section);
    fetching->stop = &group->service->stopping;
    memcpy(fetching->group_id, group->id, sizeof(group->id));
    memcpy(fetching->etag, group->wanted_etag, sizeof(group->wanted_etag));
    work_queue_add(group->service->documents, fetch, fetched, fetching);
}

void documents_cancel(struct gms_group *group)
{
    if (group->fetching)
        group->fetching->group = NULL;
    group->fetching = NULL;
}

static void unstore(const struct gms_service *service, const char *group_id)
{
    state_write(service->state, "DELETE FROM gms_documents WHERE group_id = ?",
                STATE_TEXT(group_id));
}

void documents_forget(struct gms_group *group)
{
    documents_cancel(group);
    if (*group->etag || group->document.clear)
        unstore(group->service, group->id);
    apply(group, &(struct group_document){0}, "");
}

void documents_take(struct gms_group *group, const struct gms_notice *notice)
{
    if (notice->document == GMS_GONE) {
        documents_forget(group);
        gms_group_report(group, GMS_TASK_DOCUMENT, GMS_REFUSED, "the GMS has deleted the group");
    }
    if (notice->document != GMS_PRESENT || !*group->server->config->xcap_root)
        return;
    memcpy(group->wanted_etag, notice->etag, sizeof(notice->etag));
    if (group->fetching)
        return;
    if (!*notice->etag || strcmp(notice->etag, group->etag) != 0)
        start_fetching(group);
    else
        gms_group_report(group, GMS_TASK_DOCUMENT, GMS_NO_PROBLEM, NULL);
}

static void restore(void *context, const struct state_row *row)
{
    struct gms_group *group = gms_group_find(context, state_text(row, 0));
    struct group_document document = {.clear = state_integer(row, 2)};
    snprintf(document.temporary_id, sizeof(document.temporary_id), "%s", state_text(row, 3));
    if (group && *group->server->config->xcap_root)
        apply(group, &document, state_text(row, 1));
    else
        unstore(context, state_text(row, 0));
}

bool documents_restore(struct gms_service *service, struct error *error)
{
    return state_read(service->state, "SELECT * FROM gms_documents", restore, service, error);
}
