/* What both ends of the control socket agree on. See docs/control.md. */
#pragma once

#define SOCKET_DEFAULT_FOLDER "/run/crossband"
#define SOCKET_DEFAULT_PATH SOCKET_DEFAULT_FOLDER "/control.sock"

enum {
    PROTOCOL_VERSION = 1,
    SOCKET_PATH_MAX = 108, /* with the terminator */
    REQUEST_MAX = 256 << 10,
    PAGE_ROWS = 500, /* in one reply of a long list */
};
