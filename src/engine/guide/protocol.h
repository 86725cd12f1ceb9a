/* What a device protocol implements, and what the guide offers it. protocols.c lists them. */
#ifndef MQ_PROTOCOL_H
#define MQ_PROTOCOL_H

#include "device/wire.h"
#include "engine/core/kind.h"

typedef struct MqGuide MqGuide;

/* The settings of a guide that all protocols share. A bound that was not given is infinite. */
typedef struct MqBounds {
    double speed, acceleration;
    MqTime delay, min_interval, max_interval, probe_timeout;
    bool confirms;   /* reports may be lost, so each must be answered */
    size_t max_body; /* the bytes left for a form's body */
} MqBounds;

/* A flat map around a fix, in distance units east and north, on which a device measures. */
typedef struct MqFrame {
    MqPoint origin;
    MqPoint scale; /* each fits a float */
} MqFrame;

/* What the server keeps of the guidance that a device holds. */
typedef struct MqGuidance {
    MqPoint origin;
    MqTime issued_at, report_by;
    float extent; /* a silent device is no further than this from the origin */
    float core;   /* within this of the origin, it does stay silent ... */
    float drift;  /* ... less this for each second since issue */
    uint8_t form; /* a CmqForm */
    uint8_t protocol;
} MqGuidance;

/* Guidance in the making, around an object's last fix. */
typedef struct MqPlan {
    MqGuide *guide;
    MqTable *table;
    const MqBounds *bounds;
    void *state; /* the protocol's */
    MqSlot object;
    MqFrame frame;
    double horizon; /* the greatest extent allowed */
    double stride;  /* how far it has lately gone in one min_interval */
    bool stayed;    /* its last guidance was made for this very point */
    MqBytes last_memo;

    /* The protocol sets the form and the distances, and may bring report_by forward. */
    MqGuidance guidance;
    MqBox region;   /* in the frame, where it is a rectangle */
    MqBuffer *body; /* for the device */
    MqBuffer *memo; /* for `covers`; it is stored */
} MqPlan;

/* Where one anchor's answer for one object changes. */
typedef struct MqBorder {
    const MqAnchor *anchor;
    MqZone zone;   /* for a nearest query, the circle that those out of the running keep out of */
    double margin; /* that applies to this object */
    double clearance; /* how far from its fix the object may be with no change */
    bool inside;
    bool contends; /* it is in that circle, and `clearance` is its share of the gaps in the order */
} MqBorder;

/* Guidance that a device holds, as `covers` sees it. */
typedef struct MqHeld {
    MqGuide *guide;
    MqTable *table;
    void *state;
    MqSlot object;
    const MqGuidance *guidance;
    MqBytes memo;
    MqTime now;
} MqHeld;

/*
 * `plan` only decides how many messages are sent. The answers are right whatever it does, so long
 * as `extent` and `covers` tell the truth. All functions but `plan` may be NULL.
 */
typedef struct MqProtocol {
    const char *name;
    size_t state_size;
    bool needs_speed;
    bool is_default;   /* a guide with no protocol of its own may choose it */
    bool keeps_spares; /* nearest queries watch k + n objects */
    bool predicts; /* results follow a prediction that the device keeps to, so nothing is probed */

    /* May set the query's failure. */
    void (*init)(MqQuery *query, void *state, const MqBounds *bounds, MqSettings settings);
    void (*free)(void *state);
    void (*plan)(MqPlan *plan);
    /* Whether a silent device is sure to be on the same side of the border as its last fix. */
    bool (*covers)(const MqHeld *held, const MqBorder *border);
    /* A box in the frame that a silent device is in, where that says more than `extent`. */
    MqBox (*region)(MqBytes memo);
    /* Whether to send this plan, made around an old fix, where the guide would otherwise probe. */
    bool (*renews)(const MqPlan *plan);
    /* A border in this box has come, moved or gone. */
    void (*changed)(void *state, MqBox box);
} MqProtocol;

/* The numbers are stored. NULL past the last. */
const MqProtocol *mq_protocol(unsigned number);

/* -1 if there is none. */
int mq_protocol_number(const char *name);

/* For a protocol that `predicts`: plans for this object again when the step ends. */
void mq_guide_replan(MqGuide *guide, MqSlot object);

MqFrame mq_frame_at(const MqSpace *space, MqPoint origin);

static inline MqPoint mq_frame_local(const MqFrame *frame, MqPoint point)
{
    return (MqPoint){(point.x - frame->origin.x) * frame->scale.x,
                     (point.y - frame->origin.y) * frame->scale.y};
}

static inline MqPoint mq_frame_point(const MqFrame *frame, MqPoint local)
{
    return (MqPoint){frame->origin.x + local.x / frame->scale.x,
                     frame->origin.y + local.y / frame->scale.y};
}

/* The counterparts of the readers in device/wire.h. */
void mq_put_f32(MqBuffer *out, float value);
void mq_put_varint(MqBuffer *out, uint64_t value);
void mq_put_signed(MqBuffer *out, int64_t value);

/* Visits at least the object's borders within `*limit`, nearer ones first. The limit may shrink. */
typedef void MqBorderVisitor(void *context, const MqBorder *border);
void mq_borders_visit(MqGuide *guide, MqSlot object, const double *limit, MqBorderVisitor *visit,
                      void *context);

/* Visits the borders that may be in a box, with their query's margin, and no side or clearance. */
void mq_borders_in(MqGuide *guide, MqSlot object, MqBox box, MqBorderVisitor *visit, void *context);

/* Equal for objects that the same anchors admit. */
uint64_t mq_guide_audience(const MqGuide *guide, MqSlot object);

/* Equal for the same border, across a restart too. */
uint64_t mq_border_digest(MqGuide *guide, const MqBorder *border);
uint64_t mq_digest(uint64_t digest, const void *data, size_t size);

/* How far a point is from the edge of a zone, erring low, and `limit` at most. */
double mq_zone_clearance(const MqSpace *space, const MqZone *zone, double margin, MqPoint point,
                         double limit, bool *inside);

/* The distance to the object's nearest border, within the horizon. */
double mq_plan_clearance(const MqPlan *plan);

/* Whether a device would leave so little room so soon that it had better report each move. */
bool mq_plan_is_cramped(const MqPlan *plan, double room);

/* Complete a plan. A circle that is cramped becomes a report of each move. */
void mq_plan_moves(MqPlan *plan);
void mq_plan_circle(MqPlan *plan, double radius);

/* The seconds since the object's last fix. */
double mq_plan_age(const MqPlan *plan);

/* When to ask for a fix, so that it is back before the object can be so far from its last. */
MqTime mq_guide_due(const MqGuide *guide, MqSlot object, double distance);

typedef struct MqCourse {
    bool moving;     /* it has lately kept moving, or has a destination */
    double speed;    /* of late */
    MqPoint heading; /* a unit vector east and north; zero if it is going nowhere */
    double length;   /* what is left of its segment; infinite where it has declared none */
} MqCourse;

MqCourse mq_guide_course(const MqGuide *guide, const MqAnchor *anchor);

#endif
