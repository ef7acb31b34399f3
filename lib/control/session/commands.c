/* The socket's offer, answer, update and delete. */
#include "base/memory.h"
#include "lib/control/config/parse.h"
#include "lib/control/session/private.h"

/* A session that the socket set up. */
struct api_session {
    struct session *session;
    struct request *request; /* that awaits its reply; or NULL */
    struct session_options options;
    bool is_new;       /* its `offer` has not succeeded yet */
    char *held_answer; /* for the side that offered first, until the other has answered */
    enum side held_side;
};

static json_t *explain(struct request *request, const struct session_result *result,
                       struct error *error)
{
    const char *cause = session_cause_name(result->cause);
    request_explain(request, json_pack("{ss,ss*}", "cause", cause, "krr", result->krr));
    return refusal(error, "%s: %s", cause, result->error.text);
}

static void reply_refusal(struct api_session *dialog, const struct session_result *result)
{
    struct error error;
    if (dialog->request)
        request_finish(dialog->request, explain(dialog->request, result, &error), &error);
    dialog->request = NULL;
}

static void reply_sdp(struct api_session *dialog, const char *type, enum side side, const char *sdp)
{
    request_finish(dialog->request,
                   sdp ? json_pack("{ss,ss,ss}", "type", type, "side", side_names[side], "sdp", sdp)
                       : json_object(),
                   NULL);
    dialog->request = NULL;
    dialog->is_new = false;
}

static void drop_held_answer(struct api_session *dialog)
{
    free(dialog->held_answer);
    dialog->held_answer = NULL;
}

static void hear(void *owner, struct session *session, const struct session_event *event)
{
    if (event->kind != SESSION_EVENT_ENDED)
        return;
    reply_refusal(owner, &(struct session_result){event->cause, .error = {"the call has ended"}});
    drop_held_answer(owner);
    free(owner);
}

/* A call whose first offer is refused leaves nothing behind. */
static bool was_refused(struct api_session *dialog, const struct session_result *result)
{
    if (result->cause == SESSION_OK)
        return false;
    reply_refusal(dialog, result);
    if (dialog->is_new)
        session_end(dialog->session, result->cause);
    return true;
}

static void offer_made(void *context, struct session *session, enum side side,
                       const struct session_result *result)
{
    if (!was_refused(context, result))
        reply_sdp(context, "offer", side, result->sdp);
}

static void offer_taken(void *context, struct session *session, enum side side,
                        const struct session_result *result)
{
    struct api_session *dialog = context;
    if (was_refused(dialog, result))
        return;
    if (!dialog->is_new || session->persistent || session_side_is_fixed(session, !side)) {
        if (dialog->held_side == side)
            drop_held_answer(dialog);
        reply_sdp(dialog, "answer", side, result->sdp);
        return;
    }
    dialog->held_answer = memory_text(result->sdp);
    dialog->held_side = side;
    session_make_offer(session, !side, &dialog->options, offer_made, dialog);
}

static void answer_taken(void *context, struct session *session, enum side side,
                         const struct session_result *result)
{
    struct api_session *dialog = context;
    if (was_refused(dialog, result))
        return;
    reply_sdp(dialog, "answer", !side, dialog->held_side != side ? dialog->held_answer : NULL);
    drop_held_answer(dialog);
}

/* Leaves `*index` as it is if the member is absent. */
static bool read_choice(const struct request *request, const char *member,
                        const char *const *choices, size_t count, int *index,
                        struct session_result *result)
{
    const char *text = request_text(request, member);
    if (!text)
        return true;
    *index = parse_choice_index(choices, count, text);
    return *index >= 0 ||
           refuse(result, BAD_REQUEST, "\"%s\" is %s%s%s or %s", member, choices[0],
                  count > 2 ? ", " : "", count > 2 ? choices[1] : "", choices[count - 1]);
}

static bool read_side(const struct request *request, int *side, struct session_result *result)
{
    return read_choice(request, "side", side_names, SIDE_COUNT, side, result);
}

static bool read_options(const struct request *request, struct session_options *options,
                         struct session_result *result)
{
    static const char *const carriages[] = {"transcode", "pass-through", "end-to-end"};
    int carriage = CARRY_TRANSCODED;
    if (!read_choice(request, "carriage", carriages, ARRAY_SIZE(carriages), &carriage, result))
        return false;
    *options = (struct session_options){
        .carriage = carriage,
        .implicit_request = request_flag(request, "implicit_request"),
        .krr = request_text(request, "krr"),
        .krr_size = json_string_length(request_value(request, "krr")),
    };
    return true;
}

static json_t *negotiate(struct api_session *dialog, struct request *request, enum side side)
{
    const char *sdp = request_text(request, "sdp");
    dialog->request = request;
    if (sdp)
        session_take_offer(dialog->session, side, sdp, strlen(sdp), &dialog->options, offer_taken,
                           dialog);
    else
        session_make_offer(dialog->session, side, &dialog->options, offer_made, dialog);
    return request_defer(request);
}

static json_t *handle_offer(void *state, struct request *request, struct error *error)
{
    struct api_session *dialog = memory_zeroed(sizeof(*dialog));
    const struct session_setup setup = {
        .name = request_text(request, "name"),
        .group = request_text(request, "group"),
        .mcptt_user = request_text(request, "mcptt_user"),
        .lmr_user = request_text(request, "lmr_user"),
        .lmr_unit = (uint32_t)MIN(request_number(request, "lmr_unit", 0), UINT32_MAX),
        .first_to_answer = request_flag(request, "first_to_answer"),
        .persistent = request_flag(request, "chat"),
        .origin = "socket",
        .listener = hear,
        .owner = dialog,
    };
    struct session_result result = {0};
    int side = SIDE_MCPTT;
    if (read_side(request, &side, &result) && read_options(request, &dialog->options, &result))
        dialog->session = session_create(sessions_of(state), &setup, &result);
    if (!dialog->session) {
        free(dialog);
        return explain(request, &result, error);
    }
    dialog->is_new = true;
    return negotiate(dialog, request, side);
}

static struct session *named_session(struct daemon *daemon, const struct request *request,
                                     struct session_result *result)
{
    const char *name = request_text(request, "name");
    struct session *session = session_find(sessions_of(daemon), name);
    if (!session)
        (void)refuse(result, UNKNOWN_CALL, "no call named %.64s was set up by SDP", name);
    return session;
}

/* NULL unless the socket may act on it now. */
static struct api_session *named_dialog(struct daemon *daemon, const struct request *request,
                                        struct session_result *result)
{
    const struct session *session = named_session(daemon, request, result);
    if (!session)
        return NULL;
    if (session->listener != hear)
        (void)refuse(result, BAD_REQUEST, "the call belongs to %s", session->origin);
    else if (((struct api_session *)session->owner)->request)
        (void)refuse(result, PENDING, "another request for the call is under way");
    return result->cause == SESSION_OK ? session->owner : NULL;
}

static json_t *handle_answer(void *state, struct request *request, struct error *error)
{
    struct session_result result = {0};
    struct api_session *dialog = named_dialog(state, request, &result);
    int side = dialog && !dialog->session->sides[SIDE_MCPTT].offer ? SIDE_LMR : SIDE_MCPTT;
    if (!dialog || !read_side(request, &side, &result))
        return explain(request, &result, error);
    const char *user = request_text(request, "mcptt_user"), *sdp = request_text(request, "sdp");
    if (user &&
        !(dialog->session->first_to_answer && session_name_answerer(dialog->session, user))) {
        (void)refuse(&result, UNKNOWN_IDENTITY,
                     "\"mcptt_user\" must be the URI of who answered a first-to-answer call");
        return explain(request, &result, error);
    }
    dialog->request = request;
    session_take_answer(dialog->session, side, sdp, strlen(sdp), answer_taken, dialog);
    return request_defer(request);
}

static json_t *handle_update(void *state, struct request *request, struct error *error)
{
    struct session_result result = {0};
    struct api_session *dialog = named_dialog(state, request, &result);
    int side = SIDE_MCPTT;
    if (!dialog || !read_side(request, &side, &result) ||
        !read_options(request, &dialog->options, &result))
        return explain(request, &result, error);
    if (!request_text(request, "sdp"))
        session_withdraw(dialog->session, side);
    return negotiate(dialog, request, side);
}

static json_t *handle_delete(void *state, struct request *request, struct error *error)
{
    struct session_result result = {0};
    int side = SIDE_COUNT;
    struct session *session =
        read_side(request, &side, &result) ? named_session(state, request, &result) : NULL;
    if (session && side == SIDE_COUNT) {
        session_end(session, SESSION_DELETED);
        return json_object();
    }
    struct api_session *dialog = session ? named_dialog(state, request, &result) : NULL;
    if (dialog && session_side_is_fixed(session, side))
        (void)refuse(&result, SIDE_FIXED, "that side is fixed by the group's addresses");
    if (!dialog || result.cause != SESSION_OK)
        return explain(request, &result, error);
    if ((int)dialog->held_side == side)
        drop_held_answer(dialog);
    session_release(session, side);
    return json_object();
}

static const struct command commands[] = {
    {"offer", handle_offer,
     .arguments = {{"name", .required = true},
                   {"group", .required = true},
                   {.name = "side"},
                   {.name = "sdp"},
                   {"chat", .type = ARGUMENT_FLAG},
                   {"implicit_request", .type = ARGUMENT_FLAG},
                   {.name = "carriage"},
                   {.name = "mcptt_user"},
                   {.name = "lmr_user"},
                   {"lmr_unit", .type = ARGUMENT_NUMBER},
                   {"first_to_answer", .type = ARGUMENT_FLAG}}},
    {"answer", handle_answer,
     .arguments = {{"name", .required = true},
                   {"sdp", .required = true},
                   {.name = "side"},
                   {.name = "mcptt_user"}}},
    {"update", handle_update,
     .arguments = {{"name", .required = true},
                   {.name = "side"},
                   {.name = "sdp"},
                   {"implicit_request", .type = ARGUMENT_FLAG},
                   {.name = "carriage"},
                   {.name = "krr"}}},
    {"delete", handle_delete, .arguments = {{"name", .required = true}, {.name = "side"}}},
    {0},
};

const struct service offer_service = {.commands = commands};
