#include "tests/support/command.h"

#include <arpa/inet.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/support/testing.h"

const char *run_command(const char *format, ...)
{
    static char *output;
    char command[4096];
    va_list values;
    va_start(values, format);
    const int length = vsnprintf(command, sizeof(command), format, values);
    va_end(values);
    assert_in_range(length, 1, sizeof(command) - 1);

    const int file = memfd_create("output", MFD_CLOEXEC);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, file, STDOUT_FILENO);
    pid_t child;
    int status = -1;
    if (!posix_spawnp(&child, "sh", &actions, NULL, (char *[]){"sh", "-c", command, NULL}, environ))
        waitpid(child, &status, 0);
    posix_spawn_file_actions_destroy(&actions);

    const size_t size = (size_t)lseek(file, 0, SEEK_END);
    free(output);
    output = calloc(1, size + 1);
    assert_int_equal(pread(file, output, size, 0), size);
    close(file);
    if (status)
        fail_msg("%s failed, having printed \"%s\"", command, output);
    return output;
}

uint16_t free_port(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    const int fd = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(bind(fd, &address, sizeof(address)), 0);
    assert_int_equal(getsockname(fd, &address, &(socklen_t){sizeof(address)}), 0);
    close(fd);
    return ntohs(address.sin_port);
}
