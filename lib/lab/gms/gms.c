#include <sys/resource.h>
#include <unistd.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/lab/gms/private.h"

#define CA_FILE "lab-ca.pem"
#define TOKEN_FILE "lab-token"

enum { LOAD_NICENESS = 5 };

const char *const gms_fault_names[GMS_FAULT_COUNT] = {
    [GMS_FAULT_NONE] = "none",
    [GMS_FAULT_DOWN] = "down",
    [GMS_FAULT_SLOW] = "slow",
    [GMS_FAULT_WRONG_CERTIFICATE] = "wrong-certificate",
    [GMS_FAULT_WRONG_NAME] = "wrong-name",
    [GMS_FAULT_REFUSE] = "refuse",
    [GMS_FAULT_BAD_XML] = "bad-xml",
    [GMS_FAULT_DTD] = "dtd",
    [GMS_FAULT_OVERSIZED] = "oversized",
    [GMS_FAULT_WRONG_SIGNER] = "wrong-signer",
    [GMS_FAULT_BAD_SIGNATURE] = "bad-signature",
    [GMS_FAULT_OTHER_KMS] = "other-kms",
    [GMS_FAULT_WRONG_GROUP] = "wrong-group",
    [GMS_FAULT_DUPLICATE_ID] = "duplicate-id",
    [GMS_FAULT_REPLAY] = "replay",
    [GMS_FAULT_DOCUMENT_SLOW] = "document-slow",
    [GMS_FAULT_DOCUMENT_ERROR] = "document-error",
    [GMS_FAULT_DOCUMENT_BAD_XML] = "document-bad-xml",
    [GMS_FAULT_DOCUMENT_DTD] = "document-dtd",
    [GMS_FAULT_DOCUMENT_OVERSIZED] = "document-oversized",
};

static const char *const certificate_files[LAB_CERTIFICATE_COUNT] = {
    "lab-trusted.pem", "lab-untrusted.pem", "lab-misnamed.pem"};

struct lab_file lab_gms_file(const struct lab_gms *gms, const char *name)
{
    struct lab_file file;
    snprintf(file.path, sizeof(file.path), "%s/%s", gms->folder, name);
    return file;
}

struct lab_file lab_gms_certificate_file(const struct lab_gms *gms, unsigned which)
{
    return lab_gms_file(gms, certificate_files[which]);
}

static bool save(const struct lab_gms *gms, const char *name, const char *first, const char *second,
                 struct error *error)
{
    char text[2 * sizeof(struct lab_certificate)];
    const int size = snprintf(text, sizeof(text), "%s%s", first, second);
    const struct lab_file file = lab_gms_file(gms, name);
    unlink(file.path);
    return file_create_private(file.path, text, size, error);
}

static void random_hex(char *out, size_t capacity)
{
    uint8_t random[32];
    secret_random(random, sizeof(random));
    text_to_hex(random, (capacity - 1) / 2, out);
}

static bool make_credentials(struct lab_gms *gms, struct error *error)
{
    for (unsigned i = 0; i < LAB_CERTIFICATE_COUNT; i++) {
        struct lab_certificate *made = &gms->certificates[i];
        const char *names =
            i == LAB_MISNAMED ? "DNS:other.example" : "IP:127.0.0.1,DNS:" LAB_TLS_NAME;
        if (!lab_certificate_make(made, names, error) ||
            !save(gms, certificate_files[i], made->certificate_pem, made->private_pem, error))
            return false;
    }
    random_hex(gms->token, sizeof(gms->token));
    random_hex(gms->run, sizeof(gms->run));
    return save(gms, CA_FILE, gms->certificates[LAB_TRUSTED].certificate_pem,
                gms->certificates[LAB_MISNAMED].certificate_pem, error) &&
           save(gms, TOKEN_FILE, gms->token, "\n", error);
}

static bool make_authorities(struct lab_gms *gms, struct error *error)
{
    gms->ring = memory_checked(key_ring_new());
    gms->authority =
        kms_authority_open(lab_gms_file(gms, "lab-kms.xml").path,
                           &(struct kms_authority_settings){.kms_uri = LAB_KMS_URI}, error);
    if (gms->authority)
        gms->other_authority = kms_authority_new(
            &(struct kms_authority_settings){.kms_uri = "kms.other.example"}, error);
    return gms->other_authority && kms_authority_attach(gms->authority, gms->ring, error) &&
           kms_authority_attach(gms->other_authority, gms->ring, error);
}

static bool start_kms(struct lab_gms *gms, unsigned certificate, struct error *error)
{
    const struct kms_server_settings settings = {
        .authority = gms->authority,
        .tls = &gms->certificates[certificate],
        .port = gms->kms_port,
        .token = gms->token,
    };
    gms->kms = kms_server_start(&settings, error);
    if (gms->kms)
        gms->kms_port = strtoul(strrchr(kms_server_url(gms->kms), ':') + 1, NULL, 10);
    return gms->kms != NULL;
}

bool lab_gms_misbehave_kms(struct lab_gms *gms, const char *fault, struct error *error)
{
    const bool down = !strcmp(fault, "down"), untrusted = !strcmp(fault, "wrong-certificate");
    const enum kms_fault named = down || untrusted ? KMS_FAULT_NONE : kms_fault_named(fault);
    if (named == KMS_FAULT_COUNT)
        return failure(error, "the KMS has no fault named %s", fault);
    kms_server_stop(gms->kms);
    gms->kms = NULL;
    if (down || !start_kms(gms, untrusted ? LAB_UNTRUSTED : LAB_TRUSTED, error))
        return down;
    kms_server_misbehave(gms->kms, named);
    return true;
}

struct fault_change {
    struct lab_gms *gms;
    enum gms_fault fault;
};

static bool changes_listener(enum gms_fault fault)
{
    return fault == GMS_FAULT_DOWN || fault == GMS_FAULT_WRONG_CERTIFICATE ||
           fault == GMS_FAULT_WRONG_NAME;
}

/* A child process may hold the old socket for a moment. */
static void listen_again(void *context)
{
    struct lab_gms *gms = context;
    struct error error;
    lab_sip_close(gms);
    if (lab_sip_open(gms, &error))
        return;
    log_info("%s; trying again", error.text);
    gms->relisten = (struct timer){.fire = listen_again, .context = gms};
    loop_timer_start(gms->loop, &gms->relisten, 100 * MILLISECOND);
}

static void change_fault(void *context)
{
    struct fault_change *change = context;
    struct lab_gms *gms = change->gms;
    const bool reopen = changes_listener(gms->fault) || changes_listener(change->fault);
    pthread_mutex_lock(&gms->lock);
    gms->fault = change->fault;
    pthread_cond_broadcast(&gms->changed);
    pthread_mutex_unlock(&gms->lock);
    if (reopen)
        listen_again(gms);
    lab_sip_announce(gms, NULL);
    free(change);
}

void lab_gms_misbehave(struct lab_gms *gms, enum gms_fault fault)
{
    struct fault_change *change = memory_zeroed(sizeof(*change));
    *change = (struct fault_change){gms, fault};
    loop_post(gms->loop, change_fault, change);
}

/* sofia-sip ties a loop to the thread that made it. */
static void *serve(void *context)
{
    struct lab_gms *gms = context;
    if (gms->for_load)
        setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, 0) + LOAD_NICENESS);
    struct error error;
    struct loop *loop = gms->loop = loop_create(&error);
    const bool listening = loop && lab_sip_open(gms, &error);
    pthread_mutex_lock(&gms->lock);
    gms->started = true;
    if (!listening) {
        gms->start_error = error;
        gms->loop = NULL;
    }
    pthread_cond_broadcast(&gms->changed);
    pthread_mutex_unlock(&gms->lock);
    if (listening)
        loop_run(loop);
    lab_sip_close(gms);
    loop_destroy(loop);
    return NULL;
}

static bool start_sip(struct lab_gms *gms, struct error *error)
{
    if (pthread_create(&gms->thread, NULL, serve, gms) != 0)
        return failure(error, "cannot start the GMS's thread");
    pthread_mutex_lock(&gms->lock);
    while (!gms->started)
        pthread_cond_wait(&gms->changed, &gms->lock);
    pthread_mutex_unlock(&gms->lock);
    return gms->loop || failure(error, "%s", gms->start_error.text);
}

struct lab_gms *lab_gms_start(const struct lab_gms_settings *settings, struct error *error)
{
    struct lab_gms *gms = memory_zeroed(sizeof(*gms));
    snprintf(gms->folder, sizeof(gms->folder), "%s", settings->folder);
    gms->transport = settings->transport;
    gms->port = settings->port;
    gms->for_load = settings->for_load;
    gms->kms_port = settings->port ? settings->port + 2 : 0;
    pthread_mutex_init(&gms->lock, NULL);
    pthread_cond_init(&gms->changed, NULL);
    TAILQ_INIT(&gms->groups);
    TAILQ_INIT(&gms->owed);
    if (make_credentials(gms, error) && make_authorities(gms, error) &&
        start_kms(gms, LAB_TRUSTED, error) &&
        lab_xcap_start(gms, settings->port ? settings->port + 1 : 0, error) &&
        start_sip(gms, error))
        return gms;
    lab_gms_stop(gms);
    return NULL;
}

static void end_loop(void *loop)
{
    loop_stop(loop);
}

void lab_gms_stop(struct lab_gms *gms)
{
    if (!gms)
        return;
    pthread_mutex_lock(&gms->lock);
    gms->stopping = true;
    pthread_cond_broadcast(&gms->changed);
    pthread_mutex_unlock(&gms->lock);
    if (gms->loop)
        loop_post(gms->loop, end_loop, gms->loop);
    if (gms->started)
        pthread_join(gms->thread, NULL);
    https_server_stop(&gms->xcap);
    kms_server_stop(gms->kms);
    lab_groups_free(gms);
    key_ring_free(gms->ring);
    kms_authority_free(gms->authority);
    kms_authority_free(gms->other_authority);
    free(gms);
}

char *lab_gms_sections(const struct lab_gms *gms, const char *kms_settings,
                       const char *gms_settings)
{
    char *text;
    const int size = asprintf(
        &text,
        "[kms lab]\nuri = " LAB_KMS_URI "\nurl = https://127.0.0.1:%u\n"
        "ca = " CA_FILE "\ntoken_file = " TOKEN_FILE "\n%s\n"
        "[gms lab]\nuri = " LAB_GMS_URI "\nserver = 127.0.0.1:%u\n%s\nxcap_root = %s\nkms = lab\n"
        "ca = " CA_FILE "\ntoken_file = " TOKEN_FILE "\n%s\n",
        gms->kms_port, kms_settings ? kms_settings : "", gms->port,
        gms->transport == SIP_OVER_TLS ? "tls_name = " LAB_TLS_NAME : "transport = tcp",
        gms->xcap_root, gms_settings ? gms_settings : "");
    return memory_checked(size < 0 ? NULL : text);
}

const struct kms_authority *lab_gms_authority(const struct lab_gms *gms)
{
    return gms->authority;
}

struct lab_gms_record lab_gms_record(struct lab_gms *gms)
{
    pthread_mutex_lock(&gms->lock);
    const struct lab_gms_record record = gms->record;
    pthread_mutex_unlock(&gms->lock);
    return record;
}
