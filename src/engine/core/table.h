/* A tracked table: its objects, and the anchors and pairs of the queries that watch them. */
#ifndef MQ_TABLE_H
#define MQ_TABLE_H

#include "engine/base/dict.h"
#include "engine/base/settings.h"
#include "engine/base/timers.h"
#include "engine/core/anchor.h"
#include "engine/core/safe.h"

/* Two ids must fit in one entry of the result table's index. */
#define MQ_MAX_ID_BYTES 1000

/* One cache line. */
typedef struct MqObject {
    MqPoint at;
    MqTime time;
    MqRegion region;
    MqSlot values;  /* its captured columns, in the table's value sets; 0 if all are NULL */
    MqSlot pairs;   /* the head of its list */
    uint32_t touch; /* its place in this step's touches, plus one */
    bool known : 1; /* the slot is in use */
    bool present : 1;
    bool has_shape : 1;
    bool loaded : 1;       /* seen by the load under way */
    bool unsaved : 1;      /* in `unsaved` */
    bool region_moved : 1; /* in `moved_regions` */
    bool reused : 1;       /* the slot has lost an object since the host last took that list */
} MqObject;

/* How an object stood before this step changed it. */
typedef struct MqTouch {
    MqSlot object, values;
    MqGeom geom;
    MqReason reason;
    uint32_t duplicates; /* rows that took its id before the row that had it gave it up */
    bool present;
    bool changed; /* set when the step ends, as is `pending` */
    bool pending; /* its queries have yet to see it */
    bool jumped;  /* it did not travel to its new position */
    bool gone;    /* to be forgotten after the step */
} MqTouch;

/* Fixes that `max_speed` rejected, but that agree with each other. */
typedef struct MqSuspect {
    MqPoint at;
    MqTime time;
    uint32_t count;
} MqSuspect;

/* Rows with the same captured values share one copy, and one verdict of each filter. */
typedef struct MqValueSet {
    uint32_t references;
    uint64_t serial;
} MqValueSet;

typedef enum MqLoad {
    MQ_LOAD_NONE,
    MQ_LOAD_ROWS,  /* the whole table follows; in a history table, each object's newest fix */
    MQ_LOAD_VALUES /* the same, to fill in newly captured columns */
} MqLoad;

typedef struct MqCounters {
    int64_t fixes, safe_region_hits, late, rejected;
} MqCounters;

struct MqTable {
    MqEngine *engine;
    void *host_state;
    MqAccount account;

    int32_t id;
    int srid;
    MqSpace space;
    bool history, timed, data_clock;
    MqTime expire_after, max_clock_skew;
    double max_speed;
    uint32_t destination_key; /* of the captured WKB point to which a row is heading */

    MqDict ids; /* its slots index `objects` and every other column */
    MQ_VEC(MqObject) objects;
    MQ_VEC(MqShape *) shapes;
    MQ_VEC(MqSuspect) suspects;
    MqDict value_keys;
    MQ_VEC(MqValueSet) value_sets;
    uint64_t value_serial;
    uint32_t present_count;
    MqSlot last_written;
    MqLoad load;
    MQ_VEC(MqTouch) touches;

    MQ_VEC(MqQuery *) anchored; /* the queries whose anchors are its rows */
    uint32_t observers;         /* queries that must see each fix, safe or not */
    uint32_t tracers;           /* queries that look along the path between fixes */
    uint32_t searchers;         /* queries that search the object index all the time */
    MqQuery *guide;             /* the query that guides its devices, if any */
    uint32_t unsafe;            /* queries for which no region is safe */
    MqRoads *roads;
    MqWatch watch;
    MqSafety safety;

    MqTime clock;                           /* the newest time seen */
    MqTimers expiries, pair_timers, alarms; /* by object, pair and query */
    MqTimers graves;                        /* expired objects whose time is remembered */

    MqCounters counters;
    bool header_unsaved;
    MqSlots unsaved;
    MqBuffer forgotten; /* ids, since the last save */
    uint64_t saved_records;
};

typedef enum MqForm {
    MQ_FORM_NONE,
    MQ_FORM_POINT,
    MQ_FORM_WKB,
    MQ_FORM_WRONG_SRID
} MqForm;

typedef struct MqFix {
    MqBytes id, values, wkb;
    MqPoint point;
    MqTime time;
    int32_t srid; /* the wrong one */
    MqForm form;
    bool has_id, has_time;
    bool arrives; /* by INSERT, or by a change of id */
} MqFix;

/* Reads the settings srid, axis, flattening, history, timed and those of mq_table_configure(). */
MqTable *mq_table_new(MqEngine *engine, int32_t id, MqSettings settings);

/* Reads clock, expire_after, max_speed, max_clock_skew and destination_key. */
void mq_table_configure(MqTable *table, MqSettings settings);

/* Its queries must be gone. */
void mq_table_free(MqTable *table);

void mq_table_put(MqTable *table, const MqFix *fix);
void mq_table_delete(MqTable *table, MqBytes id);
void mq_table_truncate(MqTable *table);
void mq_table_begin_load(MqTable *table, MqLoad load);
void mq_table_end_load(MqTable *table);

/* Takes off an object that fell silent. */
void mq_table_expire(MqTable *table, MqSlot slot, MqTime due);

/* Stored state: a whole save, and then any number that hold only what changed. */
bool mq_table_is_unsaved(const MqTable *table);
bool mq_table_wants_whole_save(const MqTable *table);
void mq_table_save(MqTable *table, bool whole, MqSink *sink);
bool mq_table_restore(MqTable *table, MqBytes piece);

/* Captured values are a list of a column key and its bytes. A NULL is left out. */
void mq_values_put(MqBuffer *values, uint32_t key, MqBytes value);
bool mq_values_find(MqBytes values, uint32_t key, MqBytes *value);
bool mq_values_number(MqBytes values, uint32_t key, double *number);
MqBytes mq_table_values(const MqTable *table, MqSlot set);

/* For the engine's own use. */
MqSlot mq_object_add(MqTable *table, MqBytes id);
void mq_object_forget(MqTable *table, MqSlot slot);
void mq_object_set_geom(MqTable *table, MqSlot slot, MqGeom geom);
void mq_object_set_present(MqTable *table, MqSlot slot, bool present);
void mq_object_set_values(MqTable *table, MqSlot slot, MqBytes values);
void mq_object_arm_expiry(MqTable *table, MqSlot slot);
void mq_table_release_values(MqTable *table, MqSlot set);
void mq_table_reject(MqTable *table, MqBytes id, const char *reason);

/* The table's present time: the newest seen on a data clock, else the server's. */
MqTime mq_table_now(const MqTable *table);

static inline MqObject *mq_object(const MqTable *table, MqSlot slot)
{
    return &table->objects.items[slot];
}

static inline MqGeom mq_object_geom(const MqTable *table, MqSlot slot)
{
    const MqObject *object = mq_object(table, slot);
    return (MqGeom){object->at, object->has_shape ? table->shapes.items[slot] : NULL};
}

static inline MqBytes mq_object_id(const MqTable *table, MqSlot slot)
{
    return mq_dict_key(&table->ids, slot);
}

static inline MqBytes mq_object_values(const MqTable *table, MqSlot slot)
{
    return mq_table_values(table, mq_object(table, slot)->values);
}

static inline MqTouch *mq_object_touch(const MqTable *table, MqSlot slot)
{
    uint32_t touch = mq_object(table, slot)->touch;
    return touch ? &table->touches.items[touch - 1] : NULL;
}

static inline void mq_object_mark_unsaved(MqTable *table, MqSlot slot)
{
    if (!mq_object(table, slot)->unsaved)
        *mq_vec_push(&table->account, &table->unsaved) = slot;
    mq_object(table, slot)->unsaved = true;
}

static inline MqAnchor *mq_anchor(const MqTable *table, MqSlot slot)
{
    return &table->watch.anchors.items[slot];
}

static inline MqPair *mq_pair(const MqTable *table, MqSlot slot)
{
    return &table->watch.pairs.items[slot];
}

#endif
