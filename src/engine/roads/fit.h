/* How well one fix fits a link, wherever the object came from. */
#ifndef MQ_FIT_H
#define MQ_FIT_H

#include "engine/roads/line.h"
#include "engine/roads/match.h"

#define MQ_SIGHTINGS 32
#define MQ_CHORDS 12

/* An edge as the fix sees it. */
typedef struct MqSighting {
    MqFoot foot;
    int chord_count; /* 0 until they are needed */
    MqChord chords[MQ_CHORDS];
} MqSighting;

typedef struct MqFit {
    const MqNetwork *network;
    const MqClues *clues;
    MqVicinity view;
    double noise;
    MqPoint heading; /* a unit vector, or 0 */
    /* Several guesses try the same edges. The latest are remembered. */
    uint32_t sighted;
    MqSlot edges[MQ_SIGHTINGS];
    MqSighting sightings[MQ_SIGHTINGS];
} MqFit;

/* An object that is `tracked` has been matched before, so the heading of a crawl can be ignored. */
void mq_fit_start(MqFit *fit, const MqMatcher *matcher, const MqClues *clues, bool tracked);

MqFoot mq_fit_foot(MqFit *fit, MqSlot edge);

/* What speaks against the link, if the fix lies on it. */
double mq_fit_exactly(MqFit *fit, MqSlot link);

/* The part of a pace that is on the link, corrected by the fix. It skips what costs over `most`. */
MqPace mq_fit_pace(MqFit *fit, MqSlot link, MqPace pace, double most);

/* The same for a pace that starts at a cost, and knows no more than this fix. */
MqPace mq_fit_afresh(MqFit *fit, MqSlot link, double cost, double most);

/* A pace at a spot, whose speed is the reported one or else unknown. */
MqPace mq_fit_fresh_pace(const MqFit *fit, double cost, double at);

/* A pace as it would be at the time of the fix, corrected by a reported speed. */
MqPace mq_fit_advance(const MqFit *fit, MqPace pace, int manner);

#endif
