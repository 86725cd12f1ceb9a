/*
 * The filter step, shared by the predicted queries of a table. Each object and anchor is indexed
 * under a chart: the box of the next stretch of its course. A timer renews it before it runs out.
 */
#ifndef MQ_LOOKOUT_H
#define MQ_LOOKOUT_H

#include "engine/roads/periods.h"
#include "engine/roads/roads.h"
#include "engine/roads/traffic.h"

typedef struct MqChart {
    MqBox box;
    double start, end; /* along the course */
    MqTime begins;     /* when it, or the motion, was last renewed */
    bool kept;         /* for an anchor that is unsettled: only its motion was renewed */
    /* For an object. */
    MqTime spoken;  /* its latest event by timer */
    double settled; /* along the course: its periods say nothing of what lies before */
} MqChart;

typedef MQ_VEC(MqChart) MqCharts;

/* The objects, or the anchors, by slot. */
typedef struct MqCharted {
    MqCharts charts;
    MqForest index;
    MqSlot root;
    MqTimers renewals;
} MqCharted;

/* How much of each step has been done, for tests. */
typedef struct MqLookoutWork {
    uint64_t searches, candidates, adjustments;
} MqLookoutWork;

typedef struct MqLookout {
    MqTable *table;
    MqTraffic *traffic;
    uint32_t queries;
    uint32_t restless; /* anchors whose periods cannot be adjusted, as they move or have a margin */
    MqTime forecast;   /* the longest of any query */
    MqCharted objects, anchors;
    MqTime starts;               /* the time from which the newest query is worked out */
    MQ_VEC(MqQuery *) selective; /* those with a filter or a match column */
    MqSlots due, due_anchors;    /* whose charts run out in this step */
    MQ_VEC(bool) sure;           /* by pair: it is inside wherever on their charts the two are */
    MqLookoutWork work;
    /* Scratch. */
    MqSlots found, pair_of;
    MqPasses passes;
    MqPeriods periods;
} MqLookout;

MqLookout *mq_lookout_acquire(MqTable *table, MqTime forecast);
void mq_lookout_release(MqLookout *lookout);

/*
 * Charts an anchor from a time on, and asks for it to settle. One whose zone has the same form as
 * before keeps a chart that still serves.
 */
void mq_lookout_chart_anchor(MqLookout *lookout, MqAnchor *anchor, MqTime begins, bool same_form);
void mq_lookout_drop_anchor(MqLookout *lookout, const MqAnchor *anchor);

/* Brings the anchor together with its pairs' objects, and those whose charts meet its own. */
void mq_lookout_scan(MqLookout *lookout, MqAnchor *anchor);

/* The same from the side of each object whose motion or chart this step renewed. */
void mq_lookout_visit(MqLookout *lookout);

MqTime mq_lookout_next_due(const MqLookout *lookout);
void mq_lookout_ring(MqLookout *lookout, MqTime due);

/* When the motion leaves its chart; MQ_NEVER if it stops first. */
static inline MqTime mq_chart_horizon(const MqChart *chart, const MqMotion *motion)
{
    return !motion || chart->end >= motion->length || motion->speed == 0
               ? MQ_NEVER
               : mq_motion_time(motion, chart->end);
}

/* The longest way from where the motion is at a time to anywhere on its chart. */
static inline double mq_chart_leeway(const MqChart *chart, const MqMotion *motion, MqTime time)
{
    double distance = motion ? mq_motion_distance(motion, time) : 0;
    return motion ? mq_max(chart->end - distance, distance - chart->start) : 0;
}

/* What the filter needs of the kind that predicted.c implements. */
extern const MqKind mq_predicted_kind;

/* NULL unless the anchor moves between fixes. */
const MqTrace *mq_predicted_trace(const MqAnchor *anchor);
bool mq_predicted_is_restless(const MqAnchor *anchor);

/* Works out the periods of a pair afresh. `pair` may be 0. */
void mq_predicted_meet(MqAnchor *anchor, MqSlot object, MqSlot pair, MqReason reason);

/* Gives new times to the periods of a pair whose object kept to its course. */
void mq_predicted_adjust(MqAnchor *anchor, MqSlot pair, MqReason reason);

#endif
