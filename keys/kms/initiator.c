#include "keys/kms/initiator.h"

#include <stdio.h>
#include <string.h>

#include "base/log.h"

/* The KMSs that one side could use, best first. */
struct ranking {
    const struct kms_initiator *initiator;
    enum kms_side side;
    int64_t now;
    const char *uris[KMS_LIST_LIMIT];
    size_t count;
};

static bool is_known(const struct kms_initiator *initiator, const char *kms_uri, int64_t now)
{
    struct kms_certificate certificate;
    struct error ignored;
    return key_ring_certificate(initiator->ring, kms_uri, now, &certificate, &ignored);
}

static bool allows(const struct kms_list *list, const char *uri)
{
    for (size_t i = 0; i < list->count; i++)
        if (strcmp(list->uris[i], uri) == 0)
            return true;
    return list->any;
}

static void consider(struct ranking *ranking, const struct kms_list *list, const char *uri)
{
    const struct kms_initiator *initiator = ranking->initiator;
    const bool ours = strcmp(uri, initiator->home) == 0 || kms_names_has(initiator->migration, uri);
    if (ranking->count < KMS_LIST_LIMIT && (ours || ranking->side == KMS_RECEIVER) &&
        allows(list, uri) && is_known(initiator, uri, ranking->now) &&
        !kms_names_has((struct kms_names){ranking->uris, ranking->count}, uri))
        ranking->uris[ranking->count++] = uri;
}

/* Local policy first, then the home KMS, then the list's own order. */
static void rank(struct ranking *ranking, const struct kms_list *list, const struct kms_keys *known)
{
    const struct kms_initiator *initiator = ranking->initiator;
    const struct kms_names preferred = initiator->preferred[ranking->side];
    for (size_t i = 0; i < preferred.count; i++)
        consider(ranking, list, preferred.uris[i]);
    consider(ranking, list, initiator->home);
    for (size_t i = 0; i < list->count; i++)
        consider(ranking, list, list->uris[i]);
    for (size_t i = 0; i < initiator->migration.count; i++)
        consider(ranking, list, initiator->migration.uris[i]);
    for (size_t i = 0; i < known->certificate_count; i++)
        consider(ranking, list, known->certificates[i].kms_uri);
}

static bool was_tried(const struct kms_attempt *attempt, const char *signing, const char *sealing)
{
    for (unsigned i = 0; i < attempt->count; i++)
        if (strcmp(attempt->tried[i].kms_uri[KMS_INITIATOR], signing) == 0 &&
            strcmp(attempt->tried[i].kms_uri[KMS_RECEIVER], sealing) == 0)
            return true;
    return false;
}

static const struct kms_choice *take_best(struct kms_attempt *attempt,
                                          const struct ranking *signing,
                                          const struct ranking *sealing, struct error *error)
{
    for (size_t i = 0; i < signing->count; i++)
        for (size_t j = 0; j < sealing->count; j++) {
            if (was_tried(attempt, signing->uris[i], sealing->uris[j]))
                continue;
            struct kms_choice *choice = &attempt->tried[attempt->count++];
            snprintf(choice->kms_uri[KMS_INITIATOR], IDENTITY_URI_MAX, "%s", signing->uris[i]);
            snprintf(choice->kms_uri[KMS_RECEIVER], IDENTITY_URI_MAX, "%s", sealing->uris[j]);
            return choice;
        }
    error_set(error, "no KMS for a key to %s: %s", attempt->uri[KMS_RECEIVER],
              !signing->count   ? "none of ours is acceptable for signing"
              : !sealing->count ? "we know none that is acceptable for the receiver"
                                : "every acceptable pair has been refused");
    return NULL;
}

static const struct kms_choice *choose(struct kms_attempt *attempt,
                                       const struct kms_initiator *initiator,
                                       const struct kms_list *for_signing,
                                       const struct kms_list *for_sealing, int64_t now,
                                       struct error *error)
{
    struct kms_keys known;
    if (!key_ring_snapshot(initiator->ring, false, &known, error))
        return NULL;
    struct ranking signing = {initiator, KMS_INITIATOR, .now = now};
    struct ranking sealing = {initiator, KMS_RECEIVER, .now = now};
    rank(&signing, for_signing, &known);
    rank(&sealing, for_sealing, &known);
    const struct kms_choice *choice = take_best(attempt, &signing, &sealing, error);
    identity_clear_kms_keys(&known);
    return choice;
}

const struct kms_choice *kms_attempt_begin(struct kms_attempt *attempt,
                                           const struct kms_initiator *initiator, const char *from,
                                           const char *to, const char *receiver_kms, int64_t now,
                                           struct error *error)
{
    struct kms_list any = {.any = true}, known = {.count = 1};
    *attempt = (struct kms_attempt){0};
    if (!identity_copy_uri(attempt->uri[KMS_INITIATOR], from, strlen(from), error) ||
        !identity_copy_uri(attempt->uri[KMS_RECEIVER], to, strlen(to), error) ||
        (receiver_kms &&
         !identity_copy_uri(known.uris[0], receiver_kms, strlen(receiver_kms), error)))
        return NULL;
    return choose(attempt, initiator, &any, receiver_kms ? &known : &any, now, error);
}

static bool is_about_last_message(const struct kms_attempt *attempt,
                                  const struct kms_redirect *redirect)
{
    bool same = attempt->count > 0;
    for (int side = 0; same && side < KMS_SIDES; side++) {
        const char *uri = redirect->sides[side].uri;
        same = (strcmp(uri, attempt->uri[side]) == 0 || strcmp(uri, KMS_UNKNOWN_PARTY) == 0) &&
               strcmp(redirect->sides[side].kms_uri,
                      attempt->tried[attempt->count - 1].kms_uri[side]) == 0;
    }
    return same;
}

static bool tell_home(const struct kms_attempt *attempt, const struct kms_initiator *initiator,
                      const struct kms_redirect *redirect, int64_t now, struct error *error)
{
    if (!initiator->home_client)
        return failure(error, "there is no connection to the home KMS");
    return kms_client_report(initiator->home_client, attempt->uri[KMS_RECEIVER],
                             xmlDocGetRootElement(redirect->document), now, error) == KMS_OK;
}

/* A KRR that we will not follow is reported too: finding fraud is what reports are for. */
static bool may_follow(const struct kms_attempt *attempt, const struct kms_initiator *initiator,
                       const struct kms_redirect *redirect, int64_t now, struct error *error)
{
    const struct kms_redirect_policy *policy = &initiator->policy;
    if (!policy->follow)
        return failure(error, "policy is to ignore them");
    if ((policy->report || policy->await_approval) &&
        !tell_home(attempt, initiator, redirect, now, error)) {
        if (policy->await_approval)
            return failure_in(error, "the home KMS has not approved it");
        log_warning("cannot report the KMS redirect from %s: %s", redirect->creator, error->text);
    }
    if (policy->require_signature && !redirect->trusted)
        return failure(error, "it is not signed by a trusted signer");
    if (!is_about_last_message(attempt, redirect))
        return failure(error, "it is about another message");
    return attempt->count < KMS_ATTEMPT_LIMIT ||
           failure(error, "%d messages have been refused already", KMS_ATTEMPT_LIMIT);
}

static void fetch_certificates(const struct kms_initiator *initiator, const struct kms_list *list,
                               int64_t now)
{
    struct error error;
    for (size_t i = 0, asked = 0; i < list->count && asked < KMS_FETCH_LIMIT; i++) {
        if (is_known(initiator, list->uris[i], now))
            continue;
        asked++;
        const enum kms_result result =
            kms_client_fetch_certificate(initiator->home_client, list->uris[i], now, &error);
        if (result != KMS_OK)
            log_warning("no certificate for KMS %s: %s", list->uris[i], error.text);
        if (result == KMS_UNREACHABLE || result == KMS_TIMED_OUT)
            return;
    }
}

const struct kms_choice *kms_attempt_redirect(struct kms_attempt *attempt,
                                              const struct kms_initiator *initiator,
                                              const struct kms_redirect *redirect, int64_t now,
                                              struct error *error)
{
    if (!may_follow(attempt, initiator, redirect, now, error)) {
        error_prefix(error, "the KMS redirect from %s", redirect->creator);
        return NULL;
    }
    const struct kms_list *for_sealing = &redirect->sides[KMS_RECEIVER].acceptable;
    if (initiator->policy.fetch_certificates && initiator->home_client)
        fetch_certificates(initiator, for_sealing, now);
    return choose(attempt, initiator, &redirect->sides[KMS_INITIATOR].acceptable, for_sealing, now,
                  error);
}
