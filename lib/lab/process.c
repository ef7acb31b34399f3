#include "lib/lab/process.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define POLL_PERIOD (2 * MILLISECOND)

static const char *find_beside_self(const char *name, char path[PATH_MAX])
{
    char self[PATH_MAX] = "";
    char *slash =
        readlink("/proc/self/exe", self, sizeof(self) - 1) > 0 ? strrchr(self, '/') : NULL;
    if (!slash || strchr(name, '/'))
        return name;
    *slash = '\0';
    return snprintf(path, PATH_MAX, "%s/%s", self, name) < PATH_MAX && !access(path, X_OK) ? path
                                                                                           : name;
}

static bool redirect(int descriptor, const char *path, int flags)
{
    const int file = open(path, flags | O_CLOEXEC, 0600);
    return file >= 0 && dup2(file, descriptor) >= 0;
}

/* Returns only on failure. DPDK has threads, so the child may do little but make system calls. */
static void become(const char *program, const char *const *argv, const char *output_path,
                   const char *errors_path)
{
    const int writing = O_WRONLY | O_CREAT | O_TRUNC | O_APPEND;
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    setpgid(0, 0);
    close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_CLOEXEC); /* sofia-sip's sockets lack it */
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (redirect(STDIN_FILENO, "/dev/null", O_RDONLY) &&
        redirect(STDOUT_FILENO, output_path, writing) &&
        redirect(STDERR_FILENO, errors_path, writing))
        execvp(program, (char *const *)argv);
}

bool process_start(struct process *process, const char *const *argv, const char *output_path,
                   const char *errors_path, struct error *error)
{
    char path[PATH_MAX];
    const char *program = find_beside_self(argv[0], path);
    int report[2]; /* closed by a successful exec, or else it carries errno */
    if (pipe2(report, O_CLOEXEC) != 0)
        return failure(error, "cannot run %s: %s", program, strerror(errno));
    const pid_t pid = fork();
    if (pid == 0) {
        become(program, argv, output_path, errors_path);
        _exit(write(report[1], &errno, sizeof(errno)) > 0 ? 1 : 2);
    }
    int cause = pid < 0 ? errno : 0;
    close(report[1]);
    while (read(report[0], &cause, sizeof(cause)) < 0 && errno == EINTR)
        continue;
    close(report[0]);
    *process = (struct process){.pid = pid > 0 ? pid : 0};
    if (!cause)
        return true;
    process_wait(process, NEVER);
    return failure(error, "cannot run %s: %s", program,
                   cause == ENOENT ? "it is not beside this program or on PATH" : strerror(cause));
}

int process_wait(struct process *process, nanos wait)
{
    const nanos began = clock_read(CLOCK_MONOTONIC);
    while (process->pid) {
        int status = 0;
        if (waitpid(process->pid, &status, WNOHANG) != 0) {
            process->pid = 0;
            process->status =
                WIFEXITED(status) ? WEXITSTATUS(status) : PROCESS_SIGNALLED + WTERMSIG(status);
        } else if (clock_read(CLOCK_MONOTONIC) - began >= wait) {
            return PROCESS_RUNNING;
        } else {
            clock_sleep(POLL_PERIOD);
        }
    }
    return process->status;
}

int process_stop(struct process *process, int signal_number, nanos wait)
{
    if (process->pid)
        kill(process->pid, signal_number);
    if (process_wait(process, wait) == PROCESS_RUNNING)
        kill(process->pid, SIGKILL);
    return process_wait(process, NEVER);
}
