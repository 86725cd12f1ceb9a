/* An edge's line. Its segments are straight in the coordinates, and take the short way round. */
#ifndef MQ_LINE_H
#define MQ_LINE_H

#include "engine/roads/network.h"

/* A map of the surroundings of a point, in distance units. */
typedef struct MqVicinity {
    MqPoint at, scale;
    bool round;
} MqVicinity;

/* The spot on an edge that is nearest to a point. */
typedef struct MqFoot {
    double offset, gap;
} MqFoot;

/* A part of a line that is taken to be straight, as a point sees it. */
typedef struct MqChord {
    double from, to;   /* offsets on the edge */
    double abreast;    /* the offset at which it would pass the point, if it went on */
    double aside;      /* and its distance from the point there */
    MqPoint direction; /* a unit vector, or 0 */
} MqChord;

MqVicinity mq_vicinity(const MqSpace *space, MqPoint at);
MqPoint mq_vicinity_local(const MqVicinity *view, MqPoint point);

static inline uint32_t mq_line_size(const MqRoad *road)
{
    return road->curved ? road->vertex_count : 2;
}

static inline MqVertex mq_line_vertex(const MqRoad *road, uint32_t index)
{
    return road->curved ? road->vertices[index]
                        : (MqVertex){road->ends[index], index ? road->length : 0};
}

/* The first vertex of the segment that holds the offset. */
uint32_t mq_line_segment(const MqRoad *road, double offset);
MqPoint mq_line_point(const MqSpace *space, const MqRoad *road, double offset);

/* A unit vector, east and north, from the source towards the target. */
MqPoint mq_line_direction(const MqVicinity *view, const MqRoad *road, double offset);
MqFoot mq_line_foot(const MqVicinity *view, const MqRoad *road);

/*
 * Cuts the line, at vertices, into chords of at least `least_length`, and lists those that come
 * within `distance`. Returns their number, which is 0 if there are more than `room`.
 */
int mq_line_chords(const MqVicinity *view, const MqRoad *road, double least_length, double distance,
                   MqChord *chords, int room);

/* The box under which the line is indexed. */
MqBox mq_line_box(const MqSpace *space, const MqRoad *road);

/* Lists in `found` the edges whose boxes come within `distance` of the point. */
void mq_network_search(MqNetwork *network, MqPoint at, double distance);

/* The nearest spot within `limit`. Ties go to the lower edge id. */
MqPlace mq_network_snap(const MqNetwork *network, MqPoint at, double limit);

#endif
