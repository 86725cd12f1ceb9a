#include "engine/guide/drawing.h"

#include "engine/geom/sphere.h"

/* Beyond these, a flat map is no use for measuring on the spheroid. */
#define MOST_DEGREES_AWAY 90
#define MOST_LATITUDE 85
#define MOST_DISTANCE 1e5

typedef struct Tracing {
    MqDrawing *drawing;
    MqTable *table;
    const MqFrame *frame;
    double reach; /* of the strokes that matter */
    bool curved;  /* edges are great circles */
    double bow;   /* the greatest among the strokes */
} Tracing;

/* How far a great circle between two points of a box can be from the straight line. */
static double bow_in(const Tracing *tracing, MqBox box)
{
    if (!tracing->curved)
        return 0;

    double angle = hypot(box.max_x - box.min_x, box.max_y - box.min_y) * MQ_RADIANS;
    double latitude = mq_max(-box.min_y, box.max_y) * MQ_RADIANS + angle / 2;
    if (latitude > MOST_LATITUDE * MQ_RADIANS)
        return angle * tracing->table->space.most_radius;
    return angle * angle * tan(latitude) / 4 * tracing->table->space.most_radius;
}

static void trace_edge(Tracing *tracing, MqPoint from, MqPoint to, bool bounds_area)
{
    MqStroke stroke = {mq_frame_local(tracing->frame, from), mq_frame_local(tracing->frame, to),
                       bounds_area};
    double bow = bow_in(tracing, mq_box_union(mq_box_of(from), mq_box_of(to)));

    if (mq_stroke_gap(&stroke, (MqPoint){0, 0}) > tracing->reach + bow)
        return;
    tracing->bow = mq_max(tracing->bow, bow);
    *mq_vec_push(&tracing->table->account, &tracing->drawing->strokes) = stroke;
}

static void trace_shape(Tracing *tracing, const MqShape *shape)
{
    const MqFrame *frame = tracing->frame;

    for (uint32_t i = 0; i < shape->branches[0].end;) {
        const MqBranch *branch = &shape->branches[i];
        MqBox box = mq_rect_box(branch->rect);
        MqPoint gap = mq_box_gap(box, mq_box_of(frame->origin));
        if (hypot(gap.x * frame->scale.x, gap.y * frame->scale.y) >
            tracing->reach + bow_in(tracing, box)) {
            i = branch->end;
            continue;
        }
        for (uint32_t at = branch->first + 1; branch->leaf && at < branch->first + branch->count;
             at++)
            trace_edge(tracing, shape->points[at - 1], shape->points[at], branch->winding != 0);
        i++;
    }
}

static bool fits_map(const MqFrame *frame, const MqZone *zone, double distance)
{
    MqBox box = mq_geom_box(zone->geom);

    if (zone->rule == MQ_RULE_TOUCH && distance == 0)
        return true;
    return distance < MOST_DISTANCE && fabs(frame->origin.y) < MOST_LATITUDE &&
           mq_max(box.max_x - frame->origin.x, frame->origin.x - box.min_x) < MOST_DEGREES_AWAY;
}

/* The scale of longitude changes with latitude, across the circle and out to the strokes. */
static double map_error(const MqSpace *space, const MqFrame *frame, double distance, double radius)
{
    if (!space->round)
        return 1e-12 * (fabs(frame->origin.x) + fabs(frame->origin.y) + distance + radius);

    double angle = (radius + distance) / space->least_radius;
    double latitude = mq_min(fabs(frame->origin.y) * MQ_RADIANS + angle, 89 * MQ_RADIANS);
    return 0.002 + distance * (1e-4 + 1.5 * (tan(latitude) + 0.1) * angle);
}

bool mq_draw(MqDrawing *drawing, MqTable *table, const MqFrame *frame, const MqBorder *border,
             double radius)
{
    const MqZone *zone = &border->zone;
    const MqShape *shape = zone->geom.shape;

    drawing->strokes.count = 0;
    drawing->distance = zone->distance + border->margin;
    if (border->contends || zone->rule == MQ_RULE_WINDOW || (shape && shape->collection) ||
        (table->space.round && !fits_map(frame, zone, drawing->distance)))
        return false;
    drawing->slack = map_error(&table->space, frame, drawing->distance, radius);

    Tracing tracing = {.drawing = drawing,
                       .table = table,
                       .frame = frame,
                       .reach = radius * 1.001 + drawing->distance + drawing->slack,
                       .curved = table->space.round && zone->rule == MQ_RULE_NEAR};
    if (shape)
        trace_shape(&tracing, shape);
    else
        trace_edge(&tracing, zone->geom.at, zone->geom.at, false);
    drawing->slack += tracing.bow;
    return true;
}

void mq_drawing_free(void *drawing)
{
    mq_vec_free(&((MqDrawing *)drawing)->strokes);
}
