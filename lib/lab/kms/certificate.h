/* Throwaway X.509 certificates, for the lab's TLS servers and XML signatures. */
#pragma once

#include "base/error.h"

/* A P-256 key and its self-signed certificate, which is its own authority. It lasts 30 days. */
struct lab_certificate {
    char certificate_pem[2048];
    char private_pem[512];
};

/* `names` is as OpenSSL writes subjectAltName, or NULL for the loopback addresses and localhost. */
bool lab_certificate_make(struct lab_certificate *made, const char *names, struct error *error);

/* Saves the certificate alone, for a client to trust. */
bool lab_certificate_save(const struct lab_certificate *certificate, const char *path,
                          struct error *error);
