/* Runs seed after seed, each in a process of its own, so that it depends on no other. */
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/options.h"
#include "tests/simulation/judge.h"
#include "tests/simulation/simulation.h"

enum { MOST_JOBS = 256, SEED_TIME_LIMIT = 300 /* seconds */ };

struct settings {
    unsigned seed, seconds, jobs;
    bool keep_going;
    struct simulation_options simulation;
};

/* In memory that its process shares with the first. */
struct seed_job {
    pid_t process; /* 0 if there is none */
    unsigned seed;
    struct judgement judgement;
    nanos simulated;
};

struct totals {
    unsigned seeds, failures;
    uint64_t words_owed, words_excused;
    nanos simulated;
};

static bool run_seed(const struct settings *settings, struct seed_job *job)
{
    struct plan *plan = memory_zeroed(sizeof(*plan));
    struct history *histories = memory_zeroed(PLAN_MAX_GROUPS * sizeof(*histories));
    struct error error;
    simulation_seed(job->seed);
    plan_draw(plan, job->seed);
    for (unsigned i = 0; settings->simulation.verbose && i < plan->group_count; i++)
        plan_describe_group(&plan->groups[i], stdout);
    const bool ran = simulation_run(plan, &settings->simulation, histories, &error);
    if (!ran)
        printf("%s\n", error.text);
    for (unsigned i = 0; i < plan->group_count; i++) {
        const struct plan_group *group = &plan->groups[i];
        if (ran)
            judge_group(group, &histories[i], stdout, &job->judgement);
        job->simulated = MAX(job->simulated, histories[i].turns[group->turn_count - 1].ended);
        history_free(&histories[i]);
    }
    free(histories);
    free(plan);
    return ran && !judgement_offences(&job->judgement);
}

static void start_job(const struct settings *settings, struct seed_job *job, unsigned seed)
{
    *job = (struct seed_job){.seed = seed};
    fflush(stdout);
    const pid_t process = fork();
    if (process == 0) {
        alarm(SEED_TIME_LIMIT);
        exit(run_seed(settings, job) ? EXIT_DONE : EXIT_FAILED);
    }
    if (process < 0) {
        perror("fork");
        exit(EXIT_FAILED);
    }
    job->process = process;
}

/* Waits for one to end, and returns its place. */
static struct seed_job *finish_job(struct seed_job *jobs, struct totals *totals)
{
    int status;
    const pid_t process = wait(&status);
    struct seed_job *job = jobs;
    while (job->process != process)
        job++;
    job->process = 0;
    totals->seeds++;
    totals->words_owed += job->judgement.words_owed;
    totals->words_excused += job->judgement.words_excused;
    totals->simulated += job->simulated;
    if (status != 0) {
        totals->failures++;
        printf("Seed %u %s. To replay it: scripts/simulate --seed %u --verbose\n", job->seed,
               WIFSIGNALED(status) ? "crashed or hung" : "failed", job->seed);
    }
    return job;
}

static struct totals run_seeds(const struct settings *settings, struct seed_job *jobs)
{
    const nanos end = clock_read(CLOCK_MONOTONIC) + settings->seconds * SECOND;
    struct totals totals = {0};
    unsigned started = 0;
    do {
        struct seed_job *job =
            started < settings->jobs ? &jobs[started] : finish_job(jobs, &totals);
        if (totals.failures && !settings->keep_going)
            break;
        start_job(settings, job, settings->seed + started++);
    } while (clock_read(CLOCK_MONOTONIC) < end);
    while (totals.seeds < started)
        finish_job(jobs, &totals);
    return totals;
}

int main(int argc, char **argv)
{
    struct settings settings = {.seed = 1, .jobs = 1};
    const struct option_rule rules[] = {
        {"seed", "N", "the first seed (1)", .most = UINT32_MAX, .whole = &settings.seed},
        {"seconds", "N", "go on with the next seeds for so long (0: one seed)", .most = 1e7,
         .whole = &settings.seconds},
        {"jobs", "N", "seeds at a time (1)", 1, MOST_JOBS, .whole = &settings.jobs},
        {"keep-going", NULL, "do not stop at the first seed that fails",
         .flag = &settings.keep_going},
        {"verbose", NULL, "print the groups, each turn and the gateway's events",
         .flag = &settings.simulation.verbose},
        {"capture", "FILE", "write the last seed's packets to a pcap file",
         .text = &settings.simulation.capture_path},
        {0},
    };
    const int status = options_read("usage: scripts/simulate [OPTION...]", rules, NULL, argc, argv);
    if (status != OPTIONS_READ)
        return status;
    struct seed_job *jobs = mmap(NULL, MOST_JOBS * sizeof(*jobs), PROT_READ | PROT_WRITE,
                                 MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (jobs == MAP_FAILED)
        return EXIT_FAILED;
    words_prepare();
    const struct totals totals = run_seeds(&settings, jobs);
    printf("%u seeds from %u, %u of which failed: %.1f simulated hours, with %llu words that had "
           "to be heard and %llu that a fault or a rival touched\n",
           totals.seeds, settings.seed, totals.failures, (double)totals.simulated / SECOND / 3600,
           (unsigned long long)totals.words_owed, (unsigned long long)totals.words_excused);
    return totals.failures ? EXIT_FAILED : EXIT_DONE;
}
