/* What a guide knows, shared by its own files. Protocols see only protocol.h. */
#ifndef MQ_GUIDE_STATE_H
#define MQ_GUIDE_STATE_H

#include "engine/guide/guide.h"
#include "engine/guide/protocol.h"

/* The numbers are stored. */
typedef enum MqStanding {
    MQ_UNGUIDED, /* it has no row in the mailbox */
    MQ_GUIDED,
    MQ_AWAITED, /* it was probed */
    MQ_SILENT   /* it did not answer, or has no position: its last fix stands until the next */
} MqStanding;

typedef struct MqDevice {
    MqGuidance guidance;
    uint64_t digest; /* of that guidance, less its times; 0 once a probe has replaced it */
    MqTime stamp;    /* the time that its last fix bore */
    MqTime fixed_at; /* the same, but never in the future */
    MqTime deadline; /* while awaited */
    char *memo;
    float pace;        /* its speed of late */
    float start_speed; /* no less than its speed at the last fix */
    uint16_t memo_size;
    uint8_t standing;
    bool fresh : 1; /* it has a fix in this step */
    bool to_plan : 1, to_review : 1;
    bool marked : 1; /* scratch */
} MqDevice;

typedef struct MqContest MqContest;

/* What the guide has seen of one anchor. */
typedef struct MqTrack {
    MqBox box;          /* around its border */
    uint64_t digest;    /* of its zone; 0 until needed */
    MqContest *contest; /* if its query ranks */
    MqTime placed_at;
    float step_x, step_y;         /* its last move */
    float travel, seconds, moves; /* sums in which older moves count for less */
    bool known, changed;
} MqTrack;

typedef struct MqProtocolSlot {
    const MqProtocol *protocol;
    void *state;
} MqProtocolSlot;

struct MqGuide {
    MqQuery *query;
    MqTable *table;
    MqAccount *account;
    MqBounds bounds;
    MqTime epoch;
    double max_radius;
    uint32_t spares;
    int chosen; /* the protocol's number, or -1 to suit the queries */
    MQ_VEC(MqProtocolSlot) protocols;

    MqGuideCounters counters;
    MqTime last_issue;
    MqTime expire_after; /* the table's, when guidance was last planned for all */
    bool counters_unsaved;
    bool resumes; /* the mailbox is as its stored state says */

    MQ_VEC(MqDevice) devices; /* by object */
    MqForest regions;         /* of objects, by where they may be */
    MqSlot regions_root;
    MqTimers reviews; /* by object: when it comes into doubt, or its probe times out */
    MqSlots to_plan, to_review;

    MQ_VEC(MqTrack) tracks; /* by anchor */
    MqSlots changed;
    double widest_margin;
    MqTime anchors_move_until;

    MqForest contests; /* of anchors that rank */
    MqSlot contests_root;
    uint32_t contest_count;
    MqTimers checks; /* by anchor */
    MqSlots to_check, frozen;
    bool wait_ended; /* for some device, since the frozen rankings were last looked at */

    /* Scratch. */
    MqWalk walk;
    MqSlots found, marks, near;
    MqBuffer body, memo, payload;
    MQ_VEC(struct MqRunner) runners;
};

static inline MqDevice *mq_device(MqGuide *guide, MqSlot object)
{
    return mq_vec_at(guide->account, &guide->devices, object);
}

static inline MqTrack *mq_track(MqGuide *guide, const MqAnchor *anchor)
{
    return mq_vec_at(guide->account, &guide->tracks, anchor->slot);
}

static inline MqTime mq_guide_now(const MqGuide *guide)
{
    return mq_table_now(guide->table);
}

static inline double mq_seconds_between(MqTime from, MqTime to)
{
    return ((double)to - (double)from) / MQ_SECOND;
}

/* Rounds down, and stops at MQ_NEVER. */
static inline MqTime mq_time_after(MqTime time, double seconds)
{
    return seconds < 9e12 ? mq_time_add(time, (MqTime)(seconds * MQ_SECOND)) : MQ_NEVER;
}

/* border.c */
double mq_guide_trust(const MqSpace *space);
double mq_guide_horizon(const MqGuide *guide, MqPoint at);
MqBox mq_guide_box(const MqGuide *guide, MqGeom geom, double distance);
bool mq_guide_admits(const MqAnchor *anchor, MqSlot object);
MqBorder mq_range_border(const MqAnchor *anchor, MqSlot object, double limit);
void mq_range_borders_visit(MqGuide *guide, MqSlot object, const double *limit,
                            MqBorderVisitor *visit, void *context);

/* Replaces `found` with the objects whose regions come within `distance` of a geometry. */
void mq_guide_find_devices(MqGuide *guide, MqGeom geom, double distance);

/* track.c */
void mq_track_notice(MqGuide *guide, MqAnchor *anchor, const MqZone *before);
void mq_track_forget(MqGuide *guide, MqAnchor *anchor);
void mq_track_set_box(MqGuide *guide, const MqAnchor *anchor, MqBox box);

/* reach.c: where a device may be. */
void mq_device_take_fix(MqGuide *guide, const MqTouch *touch);
double mq_device_cap(MqGuide *guide, MqSlot object);
double mq_device_reach(const MqGuide *guide, MqSlot object, MqTime time);
bool mq_device_is_covered(MqGuide *guide, MqSlot object, const MqBorder *border);

/* doubt.c */
void mq_guide_probe(MqGuide *guide, MqSlot object);
void mq_guide_set_standing(MqGuide *guide, MqSlot object, MqStanding standing);
void mq_guide_queue_review(MqGuide *guide, MqSlot object);
MqTime mq_guide_next_doubt(MqGuide *guide, MqSlot object);
void mq_guide_review(MqGuide *guide, MqSlot object);
void mq_guide_scan(MqGuide *guide, const MqAnchor *anchor);
bool mq_guide_defers_pair(MqGuide *guide, const MqAnchor *anchor, MqSlot object);

/* contest.c: the state of an anchor that ranks. order.c checks it. */
typedef struct MqPlace {
    double distance;
    MqSlot object;
} MqPlace;

typedef struct MqAwaited {
    MqSlot object;
    MqTime deadline;
} MqAwaited;

struct MqContest {
    MQ_VEC(MqPlace) places; /* the members by their last fixes, in order, and then some others */
    uint32_t members;
    double line;               /* between the members and the rest */
    double gate;               /* no less than the line: objects within it contend */
    double outer;              /* no member can be further away before the next check */
    MQ_VEC(MqAwaited) awaited; /* the ranking stands until these have answered */
    uint8_t rounds;            /* for which it has stood */
    bool vague; /* a member may be further from its last fix than the promise allows */
    bool to_check, ranked, deferred, thawed;
};

void mq_contest_new(MqGuide *guide, const MqAnchor *anchor);
void mq_contest_free(MqGuide *guide, const MqAnchor *anchor);
void mq_contest_queue(MqGuide *guide, MqSlot anchor);
void mq_contest_rank(MqGuide *guide, const MqAnchor *anchor);
void mq_contest_index(MqGuide *guide, const MqAnchor *anchor);
MqBorder mq_contest_border(const MqGuide *guide, const MqAnchor *anchor, MqSlot object);
bool mq_contest_defers(MqGuide *guide, MqAnchor *anchor);
void mq_contests_disturb(MqGuide *guide, MqSlot object);
void mq_contests_thaw(MqGuide *guide, bool all);
void mq_contest_check(MqGuide *guide, const MqAnchor *anchor);

/* plan.c */
int mq_guide_protocol(const MqGuide *guide);
void mq_guide_plan(MqGuide *guide, MqSlot object);
bool mq_guide_renew(MqGuide *guide, MqSlot object);
void mq_guide_index(MqGuide *guide, MqSlot object);
void mq_device_set_memo(MqGuide *guide, MqDevice *device, MqBytes memo);

/* letter.c */
MqTime mq_letter_time(const MqGuide *guide);
void mq_letter_send(MqGuide *guide, const MqPlan *plan);
void mq_letter_probe(MqGuide *guide, MqSlot object);
void mq_letter_withdraw(MqGuide *guide, MqSlot object);
void mq_letter_withdraw_all(MqGuide *guide);

/* store.c */
void mq_guide_journal(MqGuide *guide, MqSlot object);
void mq_guide_journal_counters(MqGuide *guide);
void mq_guide_journal_all(MqQuery *query);
void mq_guide_restore(MqQuery *query, MqReader *record);

#endif
