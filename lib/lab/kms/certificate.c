#include "lib/lab/kms/certificate.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include "base/secret.h"

#define LOOPBACK_NAMES "IP:127.0.0.1,IP:::1,DNS:localhost"

enum { DAY = 24 * 3600, LIFETIME_DAYS = 30 };

static bool add_extension(X509 *certificate, int id, const char *value)
{
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, NULL, id, value);
    const bool added = extension && X509_add_ext(certificate, extension, -1);
    X509_EXTENSION_free(extension);
    return added;
}

static bool fill(X509 *certificate, EVP_PKEY *key, const char *names)
{
    uint32_t serial;
    char common_name[32];
    secret_random(&serial, sizeof(serial));
    snprintf(common_name, sizeof(common_name), "Crossband lab %08x", serial);
    X509_NAME *name = X509_get_subject_name(certificate);
    return X509_set_version(certificate, X509_VERSION_3) &&
           ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial + UINT64_C(1)) &&
           X509_gmtime_adj(X509_getm_notBefore(certificate), -DAY) &&
           X509_gmtime_adj(X509_getm_notAfter(certificate), LIFETIME_DAYS * DAY) &&
           X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const uint8_t *)common_name, -1,
                                      -1, 0) &&
           X509_set_issuer_name(certificate, name) && X509_set_pubkey(certificate, key) &&
           add_extension(certificate, NID_basic_constraints, "critical,CA:TRUE") &&
           add_extension(certificate, NID_subject_alt_name, names) &&
           X509_sign(certificate, key, EVP_sha256());
}

static bool drain(BIO *written, char *out, size_t capacity)
{
    const int size = BIO_read(written, out, (int)capacity - 1);
    out[size > 0 ? size : 0] = '\0';
    return size > 0 && BIO_pending(written) == 0;
}

bool lab_certificate_make(struct lab_certificate *made, const char *names, struct error *error)
{
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    BIO *pem = BIO_new(BIO_s_mem());
    const bool done = key && certificate && pem &&
                      fill(certificate, key, names ? names : LOOPBACK_NAMES) &&
                      PEM_write_bio_X509(pem, certificate) &&
                      drain(pem, made->certificate_pem, sizeof(made->certificate_pem)) &&
                      PEM_write_bio_PrivateKey(pem, key, NULL, NULL, 0, NULL, NULL) &&
                      drain(pem, made->private_pem, sizeof(made->private_pem));
    BIO_free(pem);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return done || failure(error, "cannot make a certificate for %s", names ? names : "loopback");
}

bool lab_certificate_save(const struct lab_certificate *certificate, const char *path,
                          struct error *error)
{
    FILE *file = fopen(path, "we");
    const bool written = file && fputs(certificate->certificate_pem, file) >= 0;
    return (file && fclose(file) == 0 && written) ||
           failure(error, "%s: %s", path, strerror(errno));
}
