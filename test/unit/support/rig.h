/* A host for the engine that keeps results in memory, and checks each change as it applies it. */
#ifndef RIG_H
#define RIG_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "engine/engine.h"

#define SETTINGS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define WGS84 "srid", "4326", "axis", "6378137", "flattening", "0.0033528106647474805"

extern MqAccount rig_account;
extern int rig_rejections;

/* Its filters pass a row unless the row's values end in an odd byte. */
MqEngine *rig_engine(void);

/* Frees the engine, and fails if that leaves memory behind. */
void rig_finish(MqEngine *engine);

void rig_seed(uint64_t seed);
double rig_uniform(double low, double high);
int rig_below(int limit);

/* Reads WKT. The caller releases the geometry, or frees the buffer. */
MqGeom rig_geom(const char *wkt);
MqBuffer rig_wkb(const char *wkt);

/* Hexadecimal WKB, valid until the next call. */
const char *rig_hex(const char *wkt);

void rig_put(MqTable *table, int64_t id, MqPoint point);
void rig_put_wkt(MqTable *table, int64_t id, const char *wkt);
void rig_put_fix(MqTable *table, int64_t id, MqFix fix);
void rig_delete(MqTable *table, int64_t id);
MqSlot rig_slot(const MqTable *table, int64_t id);

MqQuery *rig_query(MqEngine *engine, int32_t id, MqSettings settings);

/* Takes a query's output as text, such as "enter 1 7, exit 1 8". Valid until the next call. */
const char *rig_events(MqQuery *query);

#define RIG_IDS 200

/* A result by anchor and object id: 0 for no row, else the rank, or 1 where there is none. */
typedef struct RigResult {
    uint32_t rows[RIG_IDS][RIG_IDS];
} RigResult;

/* Takes a query's output into a result. Fails on an enter of a member or an exit of a stranger. */
void rig_apply(MqQuery *query, RigResult *result);

#endif
