/*
 * The server's prediction, as waypoints between which the device is expected to go at an even pace.
 * The body is three floats (the deviation, the quantum of distance, and the seconds from issue to
 * the first waypoint) and then, for each waypoint, the change from the one before: milliseconds as
 * a varint, and quanta east and north as signed varints.
 */
#include "wire.h"

typedef struct Waypoint {
    double time, x, y;
} Waypoint;

static Waypoint read_waypoint(CmqReader *body, Waypoint last, double quantum)
{
    last.time += (double)cmq_read_varint(body) / 1000;
    last.x += (double)cmq_read_signed(body) * quantum;
    last.y += (double)cmq_read_signed(body) * quantum;
    return last;
}

/* Before the first waypoint and after the last, it is expected there. False for NaN. */
bool cmq_road_allows(CmqReader *body, const CmqPlace *place)
{
    double deviation = cmq_read_f32(body);
    double quantum = cmq_read_f32(body);
    Waypoint start = {cmq_read_f32(body), 0, 0};
    Waypoint from = read_waypoint(body, start, quantum), to = from;

    while (to.time <= place->elapsed && body->at != body->end && !body->broken) {
        from = to;
        to = read_waypoint(body, from, quantum);
    }

    double share = from.time < place->elapsed && place->elapsed < to.time
                       ? (place->elapsed - from.time) / (to.time - from.time)
                       : place->elapsed >= to.time;
    double east = place->x - (from.x + share * (to.x - from.x));
    double north = place->y - (from.y + share * (to.y - from.y));
    return east * east + north * north < deviation * deviation;
}
