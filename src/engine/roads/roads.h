/* Where the engine's core calls on roads. A table that has no use for them has no `roads`. */
#ifndef MQ_ROADS_H
#define MQ_ROADS_H

#include "engine/core/kind.h"

struct MqRoads {
    struct MqNetwork *network; /* whose edges are the table's rows */
    bool edges_only;           /* nothing else needs those rows */
    struct MqTraffic *traffic; /* its objects, matched or predicted */
    struct MqLookout *lookout; /* for its predicted queries */
    struct MqReaches *reaches; /* for its queries along the network */
    MqTime refined;            /* predicted results are right as of this time */
    bool dormant;              /* it was restored, and has not been prepared */
    bool resumes;              /* it was restored, and no step has ended since */
};

/* Reads edges (`only`, or `too` if the rows are objects as well), and the settings of the parts. */
void mq_roads_configure(MqTable *table, MqSettings settings);
void mq_roads_free(MqTable *table);

/* The kind that serves a query's settings where they involve roads, and else `plain`. */
const MqKind *mq_roads_kind(const MqKind *plain, MqSettings settings, const MqTable *objects,
                            const MqTable *anchors);

/* These follow a table's rows. The first returns whether the table itself must skip the row. */
bool mq_roads_put(MqTable *table, const MqFix *fix);
void mq_roads_delete(MqTable *table, MqBytes id);
void mq_roads_truncate(MqTable *table);
void mq_roads_end_load(MqTable *table);

/* A step: before any anchor moves, before any anchor settles, and once its changes are written. */
void mq_roads_begin_step(MqEngine *engine);
void mq_roads_visit(MqEngine *engine);
void mq_roads_end_step(MqEngine *engine);

/* Whether new settings have changed traces, and no step has followed. */
bool mq_roads_need_step(const MqEngine *engine);

/* Timers on the table's clock. A step must end after they ring. */
MqTime mq_roads_next_due(const MqTable *table);
void mq_roads_ring(MqTable *table, MqTime due);

/* Where the object is taken to be at a time. The table must be prepared, as it is in a step. */
MqGeom mq_roads_position(const MqTable *table, MqSlot object, MqTime time);

bool mq_roads_predicts(const MqTable *table);

/* The objects whose prediction this step changed. */
const MqSlots *mq_roads_moved(const MqTable *table);

/* Finishes the restoring of networks and traces, which needs every table to be there. */
void mq_roads_prepare(MqEngine *engine);

/* Stored state lies among the table's own records. */
#define MQ_ROADS_RECORD 'R'
uint64_t mq_roads_record_count(const MqTable *table);
void mq_roads_save(MqTable *table, bool whole, MqSink *sink);
void mq_roads_save_object(MqTable *table, MqSlot object, MqSink *sink);
void mq_roads_restore(MqTable *table, MqReader *in);

/* The rest is for the files beside this one. The numbers are stored. */
typedef enum MqStored {
    MQ_STORED_EDGE = 1,
    MQ_STORED_TRACE,
    MQ_STORED_TIME
} MqStored;

size_t mq_roads_begin_record(MqBuffer *out, MqStored type);
void mq_roads_end_record(MqTable *table, MqSink *sink, size_t begun);

struct MqNetwork *mq_roads_network(const MqEngine *engine, int32_t table_id);

/* Keeps the table's traffic alive and prepared for a query. */
struct MqTraffic *mq_roads_hold(MqTable *table);
void mq_roads_release(MqTable *table);

/* Whether an object's values have a say in the query. */
static inline bool mq_query_is_selective(const MqQuery *query)
{
    return query->filters[MQ_OBJECTS].on || query->layer->match_key;
}

/* Whether the object's tenant and values allow a pair with the anchor. The object is present. */
static inline bool mq_anchor_may_pair(const MqAnchor *anchor, MqSlot object)
{
    const MqLayer *layer = anchor->query->layer;

    return (!layer->match_key || mq_layer_group_of(layer, object) == anchor->group) &&
           mq_anchor_admits(anchor, object);
}

static inline struct MqTraffic *mq_roads_traffic(const MqTable *table)
{
    return table->roads ? table->roads->traffic : NULL;
}

#endif
