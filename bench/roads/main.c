/* Runs the engine's road benchmarks: those that are named, or all. */
#include <stdio.h>

#include "scene.h"

static const struct {
    const char *name;
    bool (*run)(void);
} benchmarks[] = {{"matching", bench_matching},
                  {"still", bench_still},
                  {"moving", bench_moving},
                  {"messages", bench_messages},
                  {"load", bench_load}};

static bool is_named(const char *name, int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        if (strcmp(argv[i], name) == 0)
            return true;
    return argc == 1;
}

int main(int argc, char **argv)
{
    int run = 0, failed = 0;

    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    for (size_t i = 0; i < sizeof benchmarks / sizeof *benchmarks; i++) {
        if (!is_named(benchmarks[i].name, argc, argv))
            continue;
        run++;
        if (!benchmarks[i].run()) {
            (void)fprintf(stderr, "%s: the answers are wrong\n", benchmarks[i].name);
            failed++;
        }
    }
    if (run == 0)
        (void)fprintf(stderr, "usage: %s [matching] [still] [moving] [messages] [load]\n", argv[0]);
    return failed > 0 || run == 0;
}
