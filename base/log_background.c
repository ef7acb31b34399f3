#include "base/log_background.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "base/log_queue.h"
#include "base/memory.h"
#include "base/util.h"

#define EXIT_PATIENCE (2 * SECOND)
#define EXIT_LIMIT (5 * SECOND)
#define CRASH_LIMIT (500 * MILLISECOND) /* voice waits for the restart */

enum { QUEUE_CAPACITY = 1 << 20, PRINTED_LINE_MAX = 900 };

/* What a library has printed of a line so far. The stream's own lock guards it. */
struct printed {
    FILE *stream;
    size_t size;
    char text[PRINTED_LINE_MAX + 1];
};

static struct log_queue *queue;
static struct printed printed_output, printed_errors;

static void end_line(struct printed *printed)
{
    if (printed->size)
        log_library(printed->text);
    explicit_bzero(printed->text, printed->size);
    printed->size = 0;
}

static ssize_t take_printed(void *cookie, const char *text, size_t size)
{
    struct printed *printed = cookie;
    for (size_t i = 0; i < size; i++) {
        if (text[i] == '\n' || printed->size == PRINTED_LINE_MAX)
            end_line(printed);
        if (text[i] && text[i] != '\n')
            printed->text[printed->size++] = text[i];
    }
    return (ssize_t)size;
}

/* The stream is replaced, and not its descriptor. So what the C library or a sanitizer writes there
 * as it ends the process is still seen. Unbuffered, it keeps no copy of the text. */
static FILE *open_printed(struct printed *printed)
{
    printed->stream =
        memory_checked(fopencookie(printed, "w", (cookie_io_functions_t){.write = take_printed}));
    setvbuf(printed->stream, NULL, _IONBF, 0);
    return printed->stream;
}

static void finish_printed(struct printed *printed)
{
    flockfile(printed->stream);
    end_line(printed);
    funlockfile(printed->stream);
}

static void flush_at_exit(void)
{
    finish_printed(&printed_output);
    finish_printed(&printed_errors);
    log_queue_flush(queue, EXIT_PATIENCE, EXIT_LIMIT);
}

static void flush_and_die(int number)
{
    /* NOLINTNEXTLINE(bugprone-signal-handler): it only reads atomics and the clock, and sleeps */
    log_queue_flush(queue, CRASH_LIMIT, CRASH_LIMIT);
    raise(number);
}

/* The last lines before a crash are those that explain it. A sanitizer keeps its own handlers. */
static void flush_at_crash(void)
{
    static const int fatal[] = {SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV};
    const struct sigaction once = {.sa_handler = flush_and_die, .sa_flags = SA_RESETHAND};
    for (size_t i = 0; i < ARRAY_SIZE(fatal); i++) {
        struct sigaction present;
        if (sigaction(fatal[i], NULL, &present) == 0 && present.sa_handler == SIG_DFL)
            sigaction(fatal[i], &once, NULL);
    }
}

/* If standard error were closed, the next file or socket would get its number, and the log. */
static void fill_standard_descriptors(void)
{
    int fd;
    while ((fd = open("/dev/null", O_RDWR)) >= 0 && fd <= STDERR_FILENO)
        continue;
    if (fd >= 0)
        close(fd);
}

bool log_background_start(struct error *error)
{
    fill_standard_descriptors();
    queue = log_queue_create(STDERR_FILENO, QUEUE_CAPACITY, error);
    if (!queue)
        return false;
    log_set_queue(queue);
    fflush(stdout);
    stdout = open_printed(&printed_output);
    stderr = open_printed(&printed_errors);
    atexit(flush_at_exit);
    flush_at_crash();
    return true;
}
