#include "keys/kms/redirect.h"

#include <stdio.h>
#include <string.h>

bool kms_names_has(struct kms_names names, const char *uri)
{
    for (size_t i = 0; i < names.count; i++)
        if (strcmp(names.uris[i], uri) == 0)
            return true;
    return false;
}

static void set_uri(char out[IDENTITY_URI_MAX], const char *uri)
{
    snprintf(out, IDENTITY_URI_MAX, "%s", uri);
}

static void begin(struct kms_redirect *redirect, const struct kms_redirect_origin *origin)
{
    *redirect = (struct kms_redirect){.time = origin->now};
    set_uri(redirect->creator, origin->creator);
}

static void name_party(struct kms_redirect *redirect, enum kms_side side,
                       const struct mikey_party *party, const char *signalled)
{
    set_uri(redirect->sides[side].uri, !party->hidden ? party->uri
                                       : signalled    ? signalled
                                                      : KMS_UNKNOWN_PARTY);
    set_uri(redirect->sides[side].kms_uri, party->kms_uri);
    redirect->sides[side].acceptable.any = true;
}

static void begin_refusal(struct kms_redirect *redirect, const struct mikey_message *message,
                          const struct kms_redirect_origin *origin)
{
    begin(redirect, origin);
    name_party(redirect, KMS_INITIATOR, &message->initiator, origin->initiator);
    name_party(redirect, KMS_RECEIVER, &message->responder, origin->receiver);
}

/* Lists the acceptable KMSs, and tells whether the message's own choice is one. If so it is listed,
 * however few are revealed (5.2.8.2.2). */
static bool offer(struct kms_redirect *redirect, enum kms_side side, struct kms_names acceptable,
                  size_t limit)
{
    struct kms_list *list = &redirect->sides[side].acceptable;
    const char *chosen = redirect->sides[side].kms_uri;
    list->any = false;
    limit = limit && limit < KMS_LIST_LIMIT ? limit : KMS_LIST_LIMIT;
    for (; list->count < acceptable.count && list->count < limit; list->count++)
        set_uri(list->uris[list->count], acceptable.uris[list->count]);

    if (!kms_names_has(acceptable, chosen))
        return false;
    if (!kms_names_has((struct kms_names){acceptable.uris, list->count}, chosen))
        memcpy(list->uris[list->count - 1], chosen, IDENTITY_URI_MAX);
    return true;
}

bool kms_redirect_as_receiver(const struct mikey_message *message,
                              const struct kms_receiver *receiver,
                              const struct kms_redirect_origin *origin,
                              struct kms_redirect *redirect)
{
    bool acceptable = true;
    begin_refusal(redirect, message, origin);
    for (int side = 0; side < KMS_SIDES; side++)
        acceptable &= offer(redirect, side, receiver->acceptable[side], receiver->reveal_limit);
    return !acceptable;
}

bool kms_redirect_as_proxy(const struct mikey_message *message, enum kms_side local,
                           struct kms_names acceptable, const struct kms_redirect_origin *origin,
                           struct kms_redirect *redirect)
{
    begin_refusal(redirect, message, origin);
    return !offer(redirect, local, acceptable, 0);
}

bool kms_redirect_filter(const struct kms_redirect *received, enum kms_side local,
                         struct kms_names acceptable, const struct kms_redirect_origin *origin,
                         struct kms_redirect *redirect)
{
    begin(redirect, origin);
    memcpy(redirect->sides, received->sides, sizeof(redirect->sides));
    const struct kms_list *offered = &received->sides[local].acceptable;
    struct kms_list *kept = &redirect->sides[local].acceptable;
    kept->count = 0;
    for (size_t i = 0; i < offered->count; i++)
        if (kms_names_has(acceptable, offered->uris[i]))
            set_uri(kept->uris[kept->count++], offered->uris[i]);
    return kept->count < offered->count;
}
