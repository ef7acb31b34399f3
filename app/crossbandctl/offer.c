#include "app/crossbandctl/offer.h"

#include <stdio.h>
#include <stdlib.h>

#include "app/crossbandctl/print.h"
#include "base/file.h"
#include "lib/proto/ctl/protocol.h"

/* Puts a file's text in place of its path. */
static bool attach(json_t *request, const char *option, const char *member, struct error *error)
{
    const char *path = json_string_value(json_object_get(request, option));
    if (!path)
        return true;
    size_t size;
    char *text = file_read_text(strcmp(path, "-") ? path : "/dev/stdin", REQUEST_MAX, &size, error);
    json_t *value = text ? json_string(text) : NULL;
    if (text && !value)
        error_set(error, "%s is not UTF-8", path);
    free(text);
    json_object_del(request, option);
    return value && json_object_set_new(request, member, value) == 0;
}

/* Options have hyphens where the socket's members have underscores. */
static json_t *with_underscores(json_t *options)
{
    json_t *request = json_object(), *value;
    const char *option;
    json_object_foreach (options, option, value) {
        char member[32];
        snprintf(member, sizeof(member), "%s", option);
        for (char *hyphen = member; (hyphen = strchr(hyphen, '-'));)
            *hyphen = '_';
        json_object_set(request, member, value);
    }
    return request;
}

static void print_body(const struct invocation *invocation, json_t *message, const char *member)
{
    const char *body = json_string_value(json_object_get(message, member));
    if (invocation->json && message)
        print_json(message);
    else if (body)
        fputs(body, stdout);
}

bool offer_run(const struct invocation *invocation, struct error *error)
{
    if (!attach(invocation->request, "file", "sdp", error) ||
        !attach(invocation->request, "krr", "krr", error))
        return false;
    json_t *request = with_underscores(invocation->request);
    json_t *result = connection_ask(invocation->connection, request, error);
    json_decref(request);
    if (!result) {
        print_body(invocation, connection_reply(invocation->connection), "krr");
        return false;
    }
    print_body(invocation, result, "sdp");
    json_decref(result);
    return true;
}
