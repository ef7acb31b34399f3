#include "lib/proto/sip/tls_folder.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/file.h"
#include "base/secret.h"

#define SYSTEM_AUTHORITIES "/etc/ssl/certs/ca-certificates.crt"
#define AUTHORITIES_NAME "cafile.pem"
#define IDENTITY_NAME "agent.pem"

enum { PEM_MAX = 1 << 20 };

/* OpenSSL goes on looking for authorities in the folder after it has gone. So it is named through
 * a descriptor that stays open, and never by a path that somebody else could then make. */
static int pinned_fd = -1;

static bool is_given(const char *path)
{
    return path && *path;
}

static bool append_pem(int fd, const char *path, struct error *error)
{
    size_t size;
    char *text = file_read_text(path, PEM_MAX, &size, error);
    if (!text)
        return false;
    const bool is_pem = strstr(text, "-----BEGIN ");
    text[size] = '\n';
    const bool written = write(fd, text, size + 1) == (ssize_t)size + 1;
    secret_free(text, size);
    return (is_pem || failure(error, "%s: expected PEM", path)) &&
           (written || failure(error, "%s: cannot copy it: %s", path, strerror(errno)));
}

static bool add_identity(struct tls_folder *folder, const struct sip_listener *listener,
                         struct error *error)
{
    char target[sizeof(folder->path)];
    folder->identity_fd = memfd_create("identity", MFD_CLOEXEC);
    snprintf(target, sizeof(target), "/proc/self/fd/%d", folder->identity_fd);
    if (folder->identity_fd < 0 || symlinkat(target, pinned_fd, IDENTITY_NAME) != 0)
        return failure(error, "%s: %s", folder->made, strerror(errno));
    return (!is_given(listener->certificate_file) ||
            append_pem(folder->identity_fd, listener->certificate_file, error)) &&
           (!is_given(listener->key_file) ||
            append_pem(folder->identity_fd, listener->key_file, error));
}

static bool pin(const char *path)
{
    const int fd = open(path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return false;
    if (pinned_fd < 0) {
        pinned_fd = fd;
        return true;
    }
    const bool pinned = dup3(fd, pinned_fd, O_CLOEXEC) >= 0;
    close(fd);
    return pinned;
}

bool tls_folder_open(struct tls_folder *folder, const struct sip_listener *listener,
                     struct error *error)
{
    *folder = (struct tls_folder){.identity_fd = -1};
    const char *parent = getenv("TMPDIR") ? getenv("TMPDIR") : P_tmpdir;
    snprintf(folder->made, sizeof(folder->made), "%s/crossband-tls.XXXXXX", parent);
    if (!mkdtemp(folder->made) || !pin(folder->made))
        return failure(error, "cannot make a folder in %s: %s", parent, strerror(errno));
    snprintf(folder->path, sizeof(folder->path), "/proc/self/fd/%d", pinned_fd);
    const char *given = is_given(listener->ca_file) ? listener->ca_file : SYSTEM_AUTHORITIES;
    char authorities[PATH_MAX];
    if (!realpath(given, authorities) || symlinkat(authorities, pinned_fd, AUTHORITIES_NAME) != 0)
        return failure(error, "%s: %s", given, strerror(errno));
    return add_identity(folder, listener, error);
}

void tls_folder_close(struct tls_folder *folder)
{
    if (*folder->path) {
        unlinkat(pinned_fd, AUTHORITIES_NAME, 0);
        unlinkat(pinned_fd, IDENTITY_NAME, 0);
    }
    rmdir(folder->made);
    if (folder->identity_fd >= 0)
        close(folder->identity_fd);
}
