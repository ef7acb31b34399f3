/* crossband-fuzz --target=NAME [--seeds=FOLDER] [libFuzzer's arguments] */
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/fuzz/fuzz.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size);

struct error fuzz_error;

static const struct fuzz_target *target;
static const char *seed_folder;
static char folder[PATH_MAX / 2];

void fuzz_fail(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: not %s. The last error was: %s\n", file, line, condition,
            fuzz_error.text);
    abort();
}

void *fuzz_copy(const void *octets, size_t size)
{
    return memcpy(memory_checked(malloc(MAX(size, 1))), octets, size);
}

char *fuzz_text(const void *octets, size_t size)
{
    return memcpy(memory_zeroed(size + 1), octets, size);
}

static void write_file(const char *path, const void *octets, size_t size)
{
    unlink(path); /* ext4 would flush a file that was truncated and written again */
    const int descriptor = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    REQUIRE(descriptor >= 0 && write(descriptor, octets, size) == (ssize_t)size);
    close(descriptor);
}

const char *fuzz_file(const char *name, const void *octets, size_t size)
{
    static char path[PATH_MAX];
    snprintf(path, sizeof(path), "%s/%s", folder, name);
    write_file(path, octets, size);
    return path;
}

void fuzz_seed(const void *input, size_t size)
{
    static unsigned count;
    char path[PATH_MAX];
    count++;
    if (seed_folder) {
        snprintf(path, sizeof(path), "%s/seed-%u", seed_folder, count);
        write_file(path, input, size);
    }
    uint8_t *copy = fuzz_copy(input, size);
    if (!target->run(copy, size)) {
        fprintf(stderr, "seed %u is refused: %s\n", count, fuzz_error.text);
        abort();
    }
    free(copy);
}

void fuzz_seed_text(const char *text)
{
    fuzz_seed(text, strlen(text));
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    return remove(path);
}

static void remove_folder(void)
{
    nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

/* libFuzzer ignores arguments that begin with two dashes. */
static const char *option(char **argv, const char *prefix)
{
    for (; *argv; argv++)
        if (!strncmp(*argv, prefix, strlen(prefix)))
            return *argv + strlen(prefix);
    return NULL;
}

static const struct fuzz_target *find_target(const char *wanted)
{
    static const struct {
        const char *name;
        const struct fuzz_target *target;
    } targets[] = {
#define TARGET(name) {#name, &name##_target},
#include "tests/fuzz/targets.def"
#undef TARGET
    };
    for (size_t i = 0; wanted && i < ARRAY_SIZE(targets); i++)
        if (!strcmp(targets[i].name, wanted))
            return targets[i].target;
    fputs("usage: crossband-fuzz --target=NAME [--seeds=FOLDER] [FOLDER or FILE]...\n"
          "tests/fuzz/targets.def has the names.\n",
          stderr);
    exit(EXIT_USAGE);
}

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    target = find_target(option(*argv, "--target="));
    seed_folder = option(*argv, "--seeds=");
    const char *parent = getenv("TMPDIR");
    snprintf(folder, sizeof(folder), "%s/crossband-fuzz-XXXXXX", parent ? parent : "/tmp");
    REQUIRE(mkdtemp(folder));
    atexit(remove_folder);
    target->prepare();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    target->run(input, size);
    return 0;
}
