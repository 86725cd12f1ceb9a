/* What the fuzzers share: an engine with two tables, and a query of each kind on them. */
#ifndef WORLD_H
#define WORLD_H

#include <stdlib.h>

#include "engine/engine.h"

#define CHECK(condition) ((condition) ? (void)0 : abort())

enum {
    WORLD_OBJECTS = 1,
    WORLD_ANCHORS
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* The low bits of `options` choose the plane or the spheroid, history, and the clock. */
MqEngine *world_new(uint8_t options);

/* Starts the queries, each from this stored state. One that refuses it is left out. */
void world_watch(MqEngine *engine, MqBytes state);

/* Takes queue records as the worker does. */
void world_feed(MqEngine *engine, MqBytes records);

/* Records that fill both tables, and then move the objects. The caller frees them. */
MqBuffer world_records(void);

/* Checks that the engine can read all that it writes, and frees it. */
void world_finish(MqEngine *engine);

#endif
