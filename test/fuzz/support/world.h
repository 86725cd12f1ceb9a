/* What the fuzzers share: an engine with its tables, and queries of each kind on them. */
#ifndef WORLD_H
#define WORLD_H

#include <stdlib.h>

#include "engine/engine.h"

#define CHECK(condition) ((condition) ? (void)0 : abort())

#define WORLD_SCENES 10
#define WORLD_STEPS 4
#define WORLD_PAUSE (3 * MQ_SECOND)

enum {
    WORLD_OBJECTS = 1,
    WORLD_ANCHORS,
    WORLD_EDGES
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/*
 * The low four bits of `options` choose the plane or the spheroid, history, and the clock. The rest
 * choose a scene: plain queries, a guide with one of the protocols, roads or prediction.
 */
MqEngine *world_new(uint8_t options);

/* Starts the scene's queries: afresh for NULL, or each from its stored state. False if refused. */
bool world_watch(MqEngine *engine, uint8_t options, MqReader *states);

/* Takes queue records as the worker does. */
void world_feed(MqEngine *engine, MqBytes records);

/* The records of some steps, which fill the tables and move their rows. The caller frees them. */
MqBuffer world_records(uint8_t options, int first);

/* Checks that the engine can read all that it writes, and frees it. */
void world_finish(MqEngine *engine, uint8_t options);

#endif
