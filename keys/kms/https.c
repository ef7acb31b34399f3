#include "keys/kms/https.h"

#include <ctype.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <curl/curl.h>

#include "base/secret.h"

struct transfer {
    const struct https_request *request;
    struct https_reply *reply;
    bool oversized;
    char problem[CURL_ERROR_SIZE];
};

static void init_once(void)
{
    curl_global_init_mem(CURL_GLOBAL_DEFAULT, malloc, secret_release, secret_resize, strdup,
                         calloc);
}

static size_t on_body(char *part, size_t one, size_t size, void *context)
{
    struct transfer *transfer = context;
    struct https_reply *reply = transfer->reply;
    transfer->oversized = size > transfer->request->limit - reply->size;
    char *body = transfer->oversized ? NULL : secret_resize(reply->body, reply->size + size + 1);
    if (!body)
        return 0;
    memcpy(body + reply->size, part, size);
    reply->body = body;
    reply->size += size;
    body[reply->size] = '\0';
    return size;
}

static int on_progress(void *context, curl_off_t to_receive, curl_off_t received,
                       curl_off_t to_send, curl_off_t sent)
{
    const struct transfer *transfer = context;
    return transfer->request->stop && atomic_load(transfer->request->stop);
}

static bool is_token(const char *token)
{
    size_t length = 0;
    while (isgraph((unsigned char)token[length]))
        length++;
    return !token[length] && length < HTTPS_TOKEN_MAX;
}

static void set_security(CURL *curl, const struct https_settings *settings)
{
    curl_easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "https");
    curl_easy_setopt(curl, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    curl_easy_setopt(curl, CURLOPT_PROXY, settings->proxy ? settings->proxy : "");
    curl_easy_setopt(curl, CURLOPT_SSLCERT, settings->certificate_file);
    curl_easy_setopt(curl, CURLOPT_SSLKEY, settings->key_file);
    curl_easy_setopt(curl, CURLOPT_KEYPASSWD, ""); /* or OpenSSL asks on the terminal */
    if (settings->ca_file) {
        curl_easy_setopt(curl, CURLOPT_CAINFO, settings->ca_file);
        curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
    }
}

static CURLcode perform(CURL *curl, const struct https_settings *settings,
                        struct transfer *transfer)
{
    const struct https_request *request = transfer->request;
    const nanos timeout = settings->timeout > 0 ? settings->timeout : HTTPS_DEFAULT_TIMEOUT;
    char content_type[256]; /* an empty one removes libcurl's own */
    snprintf(content_type, sizeof(content_type), "Content-Type: %s",
             request->content_type ? request->content_type : "");
    struct curl_slist *headers = curl_slist_append(NULL, content_type);
    if (headers && request->header)
        curl_slist_append(headers, request->header);

    set_security(curl, settings);
    curl_easy_setopt(curl, CURLOPT_URL, request->url);
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(curl, CURLOPT_USERAGENT, "Crossband/" CROSSBAND_VERSION);
    if (request->body)
        curl_easy_setopt(curl, CURLOPT_POSTFIELDS, request->body);
    if (request->token && request->token[0]) {
        curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, request->token);
    }
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS, (long)((timeout - 1) / MILLISECOND + 1));
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, transfer->problem);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, transfer);
    curl_easy_setopt(curl, CURLOPT_XFERINFOFUNCTION, on_progress);
    curl_easy_setopt(curl, CURLOPT_XFERINFODATA, transfer);
    curl_easy_setopt(curl, CURLOPT_NOPROGRESS, 0L);

    const CURLcode code = curl_easy_perform(curl);
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &transfer->reply->status);
    curl_slist_free_all(headers);
    return code;
}

static enum kms_result explain(CURLcode code, const struct transfer *transfer, struct error *error)
{
    if (transfer->oversized) {
        error_set(error, "the reply is larger than the limit of %zu bytes",
                  transfer->request->limit);
        return KMS_OVERSIZED;
    }
    error_set(error, "%s", transfer->problem[0] ? transfer->problem : curl_easy_strerror(code));
    switch (code) {
    case CURLE_OPERATION_TIMEDOUT:
        return KMS_TIMED_OUT;
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CONNECT_ERROR:
    case CURLE_SSL_CERTPROBLEM:
    case CURLE_SSL_CACERT_BADFILE:
        return KMS_UNTRUSTED_TLS;
    default:
        return KMS_UNREACHABLE;
    }
}

enum kms_result https_exchange(const struct https_settings *settings,
                               const struct https_request *request, struct https_reply *reply,
                               struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, init_once);
    *reply = (struct https_reply){0};
    if (request->token && !is_token(request->token)) {
        error_set(error, "the access token is not one word of under %d bytes", HTTPS_TOKEN_MAX);
        return KMS_REFUSED;
    }
    struct transfer transfer = {.request = request, .reply = reply};
    CURL *curl = curl_easy_init();
    const CURLcode code = curl ? perform(curl, settings, &transfer) : CURLE_OUT_OF_MEMORY;
    curl_easy_cleanup(curl);
    if (code != CURLE_OK)
        return explain(code, &transfer, error);
    if (reply->status / 100 == 2)
        return KMS_OK;
    error_set(error, "HTTP status %ld", reply->status);
    return KMS_REFUSED;
}

void https_escape(const char *text, char *out)
{
    for (; *text; text++) {
        const unsigned char character = (unsigned char)*text;
        if (isalnum(character) || strchr("-._~", character))
            *out++ = *text;
        else
            out += sprintf(out, "%%%02X", character);
    }
    *out = '\0';
}
