/*
 * Map matching, one fix at a time. An object keeps a few guesses at the link that it is on, each
 * with Kalman filters of its progress. README.md gives the model.
 */
#ifndef MQ_MATCH_H
#define MQ_MATCH_H

#include "engine/roads/network.h"
#include "engine/roads/pace.h"

#define MQ_GUESSES 6

/* What a driver is doing about the speed. */
enum {
    MQ_KEEPING,
    MQ_CHANGING,
    MQ_MANNERS
};

/* Distances run from the start of the link, and costs from that of the best guess. */
typedef struct MqGuess {
    MqSlot link;
    float cost;
    float seen; /* the foot of the fix */
    bool bare;  /* it has no paces, as when the fix lay on the line */
    MqPackedPace paces[MQ_MANNERS];
} MqGuess;

/* The best comes first. */
typedef MQ_VEC(MqGuess) MqGuesses;

typedef struct MqMatcher {
    MqNetwork *network;
    double noise; /* the standard deviation of a fix along each axis */
    double limit; /* a fix that is further than this from every edge is unmatched */
} MqMatcher;

/* What a fix says. What it does not say is NaN. */
typedef struct MqClues {
    MqPoint at;
    double speed, heading; /* the heading in radians */
    double moved, seconds; /* since the previous fix, in a straight line */
    MqBytes route;
} MqClues;

typedef struct MqMatch {
    MqSlot link;      /* 0 if unmatched */
    double offset;    /* on the edge, from its source */
    double travelled; /* since the previous fix */
} MqMatch;

/* Replaces the guesses with those that follow from one more fix. */
MqMatch mq_match(const MqMatcher *matcher, const MqClues *clues, MqAccount *account,
                 MqGuesses *guesses);

#endif
