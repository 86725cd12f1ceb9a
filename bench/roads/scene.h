/* What the road benchmarks share: an engine with a map and a convoy on it. */
#ifndef SCENE_H
#define SCENE_H

#include "drivers.h"

#define SETTINGS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define WGS84 "axis", "6378137", "flattening", "0.0033528106647474805"

typedef struct Scene {
    MqEngine *engine;
    MqTable *edges, *objects; /* tables 1 and 2 */
    Convoy convoy;
    MqBuffer values;
} Scene;

/* These return false, and say so, where the map is not there. */
bool scene_oldenburg(Scene *scene, uint32_t drivers);
bool scene_monaco(Scene *scene, uint32_t drivers, uint64_t seed);

/* An engine with an empty edges table. */
void scene_open(Scene *scene, MqSettings edges);
void scene_close(Scene *scene);

/* Puts a driver's fix, with this standard deviation along each axis. Returns where it fell. */
MqPoint scene_report(Scene *scene, MqTable *table, uint32_t driver, int tells, double noise);
void scene_put(MqTable *table, int64_t id, MqFix fix);

double seconds_now(void);

/* The benchmarks. Each returns false if its answers are wrong. */
bool bench_matching(void);
bool bench_still(void);
bool bench_moving(void);
bool bench_messages(void);
bool bench_load(void);

#endif
