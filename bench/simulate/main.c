/*
 * simulate [-s SCALE] [-r SEED] [-c CONTENDER] [-o SETTING=VALUE]... [-d DIRECTORY] [WORKLOAD]...
 *
 * Runs each contender on each workload, and prints what it cost. With -d, it also writes
 * DIRECTORY/WORKLOAD.tsv. It fails if a protocol gives a wrong result where there is no delay.
 */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "workload.h"

#define MOST_SETTINGS 64

extern const Workload still_workload, late_workload, adaptive_workload, grid_workload;
extern const Workload sparse_workload, austin_workload, roads_workload;

static const Workload *const workloads[] = {
    &still_workload,  &late_workload,   &adaptive_workload, &grid_workload,
    &sparse_workload, &austin_workload, &roads_workload,
};

typedef struct Options {
    double scale;
    uint64_t seed;
    const char *contender, *directory;
    const char *settings[MOST_SETTINGS / 2];
} Options;

/* The first setting of a name counts. */
static void join_settings(const char **joined, const MqSettings *lists, int count)
{
    for (int i = 0; i < count; i++)
        for (MqSettings setting = lists[i]; *setting; setting++)
            *joined++ = *setting;
    *joined = NULL;
}

static bool run(const Workload *workload, const Contender *contender, const Options *options,
                Tally *tally)
{
    const char *guide[MOST_SETTINGS];

    fleet_seed(options->seed);

    /* A workload may set up its tables for the contender. */
    Workload alone = *workload;
    alone.contenders = contender;

    Fleet *fleet = workload->start(&alone, options->scale);
    if (!fleet)
        return false;
    fleet->latency = workload->latency;
    fleet->period = contender->period;
    if (contender->guide) {
        join_settings(guide,
                      (MqSettings[]){options->settings, contender->guide, workload->guide,
                                     FLEET_SETTINGS("kind", "guide", "objects", "1")},
                      4);
        fleet_watch(fleet, guide);
    }
    while (fleet->tick < workload->warm_up + workload->ticks) {
        if (fleet->tick == workload->warm_up)
            fleet->tally = (Tally){0};
        fleet_begin(fleet);
        workload->move(workload, fleet);
        fleet_end(fleet);
    }
    *tally = fleet->tally;
    fleet_free(fleet);
    workload->stop();
    return true;
}

static double cost_of(const Workload *workload, const Tally *tally)
{
    return (double)(workload->uplink_cost * tally->uplinks + tally->downlinks);
}

static void print_row(const Workload *workload, const Contender *contender, const Tally *tally,
                      double yardstick)
{
    bool same = tally->event_digests[GUIDED] == tally->event_digests[TRUE_POSITIONS];

    printf("%-19s %9ld %9ld %8ld %8.2f %7.2f%% %8.2f %9.3f%% %8ld %s", contender->name,
           (long)tally->uplinks, (long)tally->downlinks, (long)tally->probes,
           (double)tally->bytes / 1e6, 100 * (1 - cost_of(workload, tally) / yardstick),
           tally->seconds, 100 * (1 - (double)tally->wrong_results / (double)tally->results),
           (long)tally->events[GUIDED], same ? "same" : "differ");
    if (tally->cells > 0)
        printf("; tables shrink %.1f%%, largest payload %zu",
               100 * (1 - (double)tally->cell_bytes / (double)tally->cells),
               tally->largest_payload);
    printf("\n");
    (void)fflush(stdout);
}

/* The columns are shares of the yardstick's cost, in per cent. */
static void write_row(FILE *file, const Workload *workload, const Contender *contender,
                      const Tally *tally, double yardstick)
{
    (void)fprintf(file, "%s\t%.4f\t%.4f\t%.4f\n", contender->name,
                  100 * (double)(workload->uplink_cost * tally->uplinks) / yardstick,
                  100 * (double)(tally->downlinks - tally->probes) / yardstick,
                  100 * (double)tally->probes / yardstick);
}

static FILE *open_table(const Workload *workload, const Options *options)
{
    char path[4096];

    if (!options->directory)
        return NULL;
    (void)snprintf(path, sizeof path, "%s/%s.tsv", options->directory, workload->name);

    FILE *file = fopen(path, "w");
    if (!file) {
        perror(path);
        exit(2);
    }
    return file;
}

static bool compare(const Workload *workload, const Options *options)
{
    FILE *file = NULL;
    double yardstick = 0;
    bool right = true;
    Tally tally;

    printf("\n%s: %s\n%d ticks; an uplink costs %d\n", workload->name, workload->title,
           workload->ticks, workload->uplink_cost);
    printf("%-19s %9s %9s %8s %8s %8s %8s %10s %8s\n", "", "uplinks", "downlinks", "probes", "MB",
           "saved", "server s", "precision", "events");
    for (const Contender *each = workload->contenders; each->name; each++) {
        if (yardstick > 0 && options->contender && !strstr(options->contender, each->name))
            continue;
        if (!run(workload, each, options, &tally)) {
            printf("skipped: set CMQ_DATA to the directory that holds its data\n");
            break;
        }
        if (yardstick == 0) {
            yardstick = cost_of(workload, &tally);
            file = open_table(workload, options);
        }
        print_row(workload, each, &tally, yardstick);
        if (file)
            write_row(file, workload, each, &tally, yardstick);
        right &= !each->guide || workload->latency > 0 || tally.broken_promises == 0;
    }
    return (!file || fclose(file) == 0) && right;
}

static bool read_options(int argc, char **argv, Options *options)
{
    int settings = 0;

    for (int option; (option = getopt(argc, argv, "s:r:c:o:d:")) != -1;) {
        if (option == 's') {
            options->scale = strtod(optarg, NULL);
        } else if (option == 'r') {
            options->seed = strtoull(optarg, NULL, 10);
        } else if (option == 'c') {
            options->contender = optarg;
        } else if (option == 'd') {
            options->directory = optarg;
        } else if (option == 'o' && strchr(optarg, '=') && settings + 2 < MOST_SETTINGS / 2) {
            options->settings[settings++] = strsep(&optarg, "=");
            options->settings[settings++] = optarg;
        } else {
            return false;
        }
    }
    return options->scale > 0 && options->scale <= 100;
}

int main(int argc, char **argv)
{
    Options options = {.scale = 1, .seed = 1};
    bool usable = read_options(argc, argv, &options), right = true;
    int ran = 0;

    for (size_t i = 0; usable && i < sizeof workloads / sizeof(const Workload *); i++) {
        bool wanted = optind == argc;
        for (int at = optind; at < argc; at++)
            wanted |= strcmp(argv[at], workloads[i]->name) == 0;
        if (wanted)
            right &= compare(workloads[i], &options);
        ran += wanted;
    }
    if (ran == 0 || ran < argc - optind) {
        (void)fprintf(stderr, "usage: simulate [-s SCALE] [-r SEED] [-c CONTENDERS] "
                              "[-o SETTING=VALUE]... [-d DIRECTORY] [WORKLOAD]...\n");
        return 2;
    }
    if (!right)
        (void)fprintf(stderr, "a protocol's results differ from those of the true positions\n");
    return !right;
}
