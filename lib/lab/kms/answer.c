#include "lib/lab/kms/answer.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <microhttpd.h>

#include "base/bytes.h"
#include "base/secret.h"
#include "base/text.h"

enum {
    /* D.2.2 suggests 5 s, which a loaded test machine can miss. */
    REQUEST_MAX_AGE = 120,
    STALE_AGE = 3600,
    CACHE_NUMBER = 1,
};

struct work {
    const struct kms_question *question;
    const char *operation, *subject, *detail; /* the path's segments; the last two may be NULL */
    struct kms_request request;
    struct kms_response response;
    struct kms_certificate certificate;
    struct kms_key_set set;
    struct error error;
};

static unsigned refuse(struct work *work, unsigned status, const char *reason)
{
    error_set(&work->error, "%s", reason);
    return status;
}

static unsigned check_request(struct work *work)
{
    const struct kms_question *question = work->question;
    const struct kms_protection *protection = &question->settings.protection;
    struct kms_request *request = &work->request;
    if (!question->body_size && !kms_protection_signs(protection))
        return MHD_HTTP_OK;
    if (!kms_request_read(question->body, question->body_size, protection, request, &work->error))
        return MHD_HTTP_FORBIDDEN;
    const char *path = strstr(request->url, KMS_PATH);
    if (strcmp(request->kms_uri, work->certificate.kms_uri) != 0 || !path ||
        strcmp(path, question->path) != 0 || labs(request->time - question->now) > REQUEST_MAX_AGE)
        return refuse(work, MHD_HTTP_FORBIDDEN, "the request is for another KMS, URL or time");
    memcpy(work->response.user_uri, request->user_uri, sizeof(request->user_uri));
    return MHD_HTTP_OK;
}

static unsigned give_certificate(struct work *work)
{
    struct kms_response *response = &work->response;
    response->message = KMS_INIT;
    response->keys = (struct kms_keys){.certificates = &work->certificate, .certificate_count = 1};
    if (work->question->fault == KMS_FAULT_NONE) {
        response->new_transport = work->question->new_transport;
        response->new_integrity = work->question->new_integrity;
    }
    return MHD_HTTP_OK;
}

static unsigned give_key_set(struct work *work)
{
    const struct kms_question *question = work->question;
    uint8_t ntp[8];
    if (work->detail && text_from_hex(work->detail, ntp, sizeof(ntp)) != sizeof(ntp))
        return refuse(work, MHD_HTTP_BAD_REQUEST, "the time is not 16 hex digits");
    const int64_t time = work->detail ? mikey_time_from_ntp(bytes_get_be32(ntp)) : question->now;
    const uint64_t period = identity_period_number(&work->certificate, time);
    if (!kms_authority_issue(
            question->settings.authority, work->subject ? work->subject : work->response.user_uri,
            period + (question->fault == KMS_FAULT_WRONG_KEYS), &work->set, &work->error))
        return MHD_HTTP_BAD_REQUEST;
    work->set.period_number = period;
    work->set.revoked = question->fault == KMS_FAULT_REVOKED;
    work->response.message = KMS_KEY_PROV;
    work->response.keys = (struct kms_keys){&work->certificate, 1, &work->set, 1};
    return MHD_HTTP_OK;
}

static unsigned give_externals(struct work *work, size_t first, size_t count)
{
    work->response.message = KMS_CERT_CACHE;
    work->response.keys.certificate_count = count;
    if (count) /* which the writer only reads */
        work->response.keys.certificates =
            (struct kms_certificate *)work->question->settings.externals + first;
    return MHD_HTTP_OK;
}

static unsigned give_cache(struct work *work)
{
    uint64_t held = 0;
    const bool current =
        work->subject && text_to_number(work->subject, UINT64_MAX, &held) && held == CACHE_NUMBER;
    work->response.has_cache_number = true;
    work->response.cache_number = CACHE_NUMBER;
    return give_externals(work, 0, current ? 0 : work->question->settings.external_count);
}

static unsigned give_external(struct work *work)
{
    const struct kms_server_settings *settings = &work->question->settings;
    for (size_t i = 0; work->subject && i < settings->external_count; i++)
        if (strcmp(settings->externals[i].kms_uri, work->subject) == 0)
            return give_externals(work, i, 1);
    return refuse(work, MHD_HTTP_NOT_FOUND, "no certificate of that KMS");
}

static unsigned serve(struct work *work)
{
    if (work->question->fault == KMS_FAULT_KMS_ERROR)
        return refuse(work, MHD_HTTP_FORBIDDEN, "refused on command");
    const unsigned status = check_request(work);
    if (status != MHD_HTTP_OK)
        return status;
    if (strcmp(work->operation, "init") == 0)
        return give_certificate(work);
    if (strcmp(work->operation, "keyprov") == 0)
        return give_key_set(work);
    if (strcmp(work->operation, "certcache") == 0)
        return give_cache(work);
    if (strcmp(work->operation, "cert") == 0)
        return give_external(work);
    if (strcmp(work->operation, "redirect") == 0 && work->request.has_redirect)
        return MHD_HTTP_NO_CONTENT;
    return refuse(work, MHD_HTTP_NOT_FOUND, "no such request");
}

static char *write_response(struct work *work, size_t *size)
{
    const struct kms_question *question = work->question;
    struct kms_response *response = &work->response;
    struct kms_protection protection = question->settings.protection;
    response->time = question->now - (question->fault == KMS_FAULT_STALE ? STALE_AGE : 0);
    snprintf(response->request_url, sizeof(response->request_url), "%s%s", question->server_url,
             question->path);
    snprintf(response->kms_uri, sizeof(response->kms_uri), "%s",
             question->fault == KMS_FAULT_OTHER_KMS ? "other.invalid" : work->certificate.kms_uri);
    if (question->fault == KMS_FAULT_WRONG_SIGNER) {
        protection.integrity = (struct kms_shared_key){.present = true, .name = "AAAAAA=="};
        secret_random(protection.integrity.key, sizeof(protection.integrity.key));
    }
    struct error ignored;
    char *text =
        kms_response_write(response, question->fault == KMS_FAULT_UNSIGNED ? NULL : &protection,
                           question->settings.certificate_signer, size, &ignored);
    explicit_bzero(&protection, sizeof(protection));
    return text;
}

/* Puts `size` octets between the XML declaration and the root: the text, and then spaces. */
static void insert_prolog(struct kms_answer *answer, const char *text, size_t size)
{
    char *body = secret_resize(answer->body, answer->size + size + 1);
    if (!body)
        return;
    char *root = strchr(body, '\n') + 1;
    memmove(root + size, root, strlen(root) + 1);
    memset(mempcpy(root, text, strlen(text)), ' ', size - strlen(text));
    answer->body = body;
    answer->size += size;
}

static void spoil(struct kms_answer *answer, enum kms_fault fault)
{
    static const char dtd[] = "<!DOCTYPE KmsResponse [<!ENTITY unused \"text\">]>";
    if (fault == KMS_FAULT_BAD_XML)
        answer->size /= 2;
    if (fault == KMS_FAULT_DTD)
        insert_prolog(answer, dtd, strlen(dtd));
    if (fault == KMS_FAULT_OVERSIZED)
        insert_prolog(answer, "", KMS_RESPONSE_MAX);
}

static const char *next_segment(char **rest)
{
    char *segment = strsep(rest, "/");
    if (segment)
        MHD_http_unescape(segment);
    return segment;
}

struct kms_answer kms_answer(const struct kms_question *question)
{
    if (question->fault == KMS_FAULT_HTTP_ERROR)
        return (struct kms_answer){.status = MHD_HTTP_SERVICE_UNAVAILABLE};
    if (strncmp(question->path, KMS_PATH "/", sizeof(KMS_PATH)) != 0)
        return (struct kms_answer){.status = MHD_HTTP_NOT_FOUND};

    char segments[KMS_URL_MAX], *rest = segments;
    snprintf(segments, sizeof(segments), "%s", question->path + sizeof(KMS_PATH));
    struct work work = {
        .question = question,
        .response.user_uri = "sip:anonymous@anonymous.invalid",
        .certificate = *kms_authority_certificate(question->settings.authority),
    };
    work.operation = next_segment(&rest);
    work.subject = next_segment(&rest);
    work.detail = next_segment(&rest);

    struct kms_answer answer = {.status = serve(&work)};
    answer.took_redirect = answer.status == MHD_HTTP_NO_CONTENT;
    if (answer.status >= MHD_HTTP_BAD_REQUEST) {
        work.response.error_code = answer.status;
        work.response.error_text = work.error.text;
    }
    if (!answer.took_redirect)
        answer.body = write_response(&work, &answer.size);
    if (answer.body)
        spoil(&answer, question->fault);
    else if (!answer.took_redirect)
        answer.status = MHD_HTTP_INTERNAL_SERVER_ERROR;
    answer.gave_new_keys =
        answer.body && (work.response.new_transport.present || work.response.new_integrity.present);
    explicit_bzero(&work, sizeof(work));
    return answer;
}
