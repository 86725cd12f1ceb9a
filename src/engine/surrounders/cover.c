#include "engine/surrounders/cover.h"

/* A thin range never fills its boxes, so tailoring stops after this many splits. */
#define MOST_SPLITS 3

/* A quadrant with more open ranges than this is covered as if they were one. */
#define MOST_OPEN_RANGES 3

/* The service area is the box of the objects, with this share of its size added on each side. */
#define AREA_MARGIN 0.125

/* No object has a greater coordinate. */
#define WORLD 2e15

/* A box cut by two lines has at most 6 corners; rounding may add to them. */
typedef struct Polygon {
    MqPoint corners[16];
    int count;
} Polygon;

typedef struct Quadrant {
    MqBox closed;
    MqSpan open[MOST_OPEN_RANGES];
    int open_count;
} Quadrant;

typedef struct Drawing {
    MqCover *cover;
    const MqSight *sight;
    double depth; /* the greatest of any closed range */
} Drawing;

static void add_box(const Drawing *drawing, MqBox box)
{
    *mq_vec_push(&drawing->sight->horizon->table->account, &drawing->cover->boxes) = box;
}

/* Adds a box of the map, with room for rounding and for the radius of a point. */
static void add_local_box(const Drawing *drawing, MqBox box)
{
    const MqView *view = &drawing->sight->view;
    double reach = mq_max(-box.min_x, box.max_x) + mq_max(-box.min_y, box.max_y);
    double pad = drawing->sight->object_radius * (1 + 1e-9) + 2 * reach * (1 - MQ_DEPTH_TRUST) +
                 100 * view->touching;
    MqBox boxes[2];
    int count = mq_view_unmap(view, mq_box_pad(box, pad, pad), boxes);

    for (int i = 0; i < count; i++)
        add_box(drawing, boxes[i]);
}

/* Takes in the point at which a ray meets a face. False if it may meet none. */
static bool take_in(Drawing *drawing, MqBox *box, const MqFace *face, MqRay ray)
{
    MqPoint direction = mq_ray_direction(ray), point = {0, 0};

    if (face->line.x != INFINITY) {
        double nearness = mq_line_nearness(face->line, direction);
        if (nearness * 4 * WORLD < (double)MQ_QUADRANT)
            return false;
        point = (MqPoint){direction.x / nearness, direction.y / nearness};
    }
    *box = mq_box_union(*box, mq_box_of(point));
    if (drawing->cover->form == MQ_COVER_CIRCLE)
        drawing->depth = mq_max(drawing->depth, mq_length(point));
    return true;
}

static void note_open(Quadrant *quadrant, MqSpan span)
{
    if (quadrant->open_count < MOST_OPEN_RANGES)
        quadrant->open[quadrant->open_count] = span;
    else
        quadrant->open[0].to = span.to;
    quadrant->open_count++;
}

static Quadrant survey(Drawing *drawing, MqSpan rays)
{
    const MqHorizon *horizon = drawing->sight->horizon;
    const MqFace *faces = horizon->faces.items;
    Quadrant quadrant = {0};

    for (uint32_t i = mq_horizon_find(horizon, rays.from);
         i < horizon->faces.count && faces[i].from < rays.to; i++) {
        MqSpan span = mq_face_clip(horizon, i, rays);
        if (!take_in(drawing, &quadrant.closed, &faces[i], span.from) ||
            !take_in(drawing, &quadrant.closed, &faces[i], span.to - 1))
            note_open(&quadrant, span);
    }
    if (quadrant.open_count > MOST_OPEN_RANGES)
        quadrant.open_count = 1;
    return quadrant;
}

/* Keeps what lies clockwise of a direction, or with a `side` of -1, anticlockwise. */
static Polygon cut(const Polygon *polygon, MqPoint direction, double side)
{
    Polygon kept = {.count = 0};

    for (int i = 0; i < polygon->count; i++) {
        MqPoint a = polygon->corners[i], b = polygon->corners[(i + 1) % polygon->count];
        double from = side * (a.x * direction.y - a.y * direction.x);
        double to = side * (b.x * direction.y - b.y * direction.x);
        if (from >= 0)
            kept.corners[kept.count++] = a;
        if ((from >= 0) != (to >= 0)) {
            double share = from / (from - to);
            kept.corners[kept.count++] =
                (MqPoint){a.x + (b.x - a.x) * share, a.y + (b.y - a.y) * share};
        }
    }
    return kept;
}

/* Shrinks a box to the part of an open range that lies in it, and gives that part's area. */
static double fit(MqBox *box, MqSpan span)
{
    Polygon part = {{{box->min_x, box->min_y},
                     {box->max_x, box->min_y},
                     {box->max_x, box->max_y},
                     {box->min_x, box->max_y}},
                    4};
    double area = 0;

    part = cut(&part, mq_ray_direction((span.from - MQ_SPARE_RAYS) & (MQ_RAYS - 1)), 1);
    part = cut(&part, mq_ray_direction((span.to + MQ_SPARE_RAYS) & (MQ_RAYS - 1)), -1);
    *box = MQ_BOX_EMPTY;
    for (int i = 0; i < part.count; i++) {
        MqPoint a = part.corners[i], b = part.corners[(i + 1) % part.count];
        *box = mq_box_union(*box, mq_box_of(a));
        area += (a.x * b.y - b.x * a.y) / 2;
    }
    return fabs(area);
}

static void tailor(const Drawing *drawing, MqBox box, MqSpan span, int splits)
{
    double area = fit(&box, span);
    double width = box.max_x - box.min_x, height = box.max_y - box.min_y;

    if (width < 0)
        return;
    if (splits == MOST_SPLITS || area >= drawing->cover->coverage * width * height) {
        add_local_box(drawing, box);
        return;
    }

    double xs[3] = {box.min_x, box.min_x + width / 2, box.max_x};
    double ys[3] = {box.min_y, box.min_y + height / 2, box.max_y};
    for (int x = 0; x < 2; x++)
        for (int y = 0; y < 2; y++)
            tailor(drawing, (MqBox){xs[x], ys[y], xs[x + 1], ys[y + 1]}, span, splits + 1);
}

static MqBox service_area(const MqAnchor *anchor)
{
    MqLayer *layer = anchor->query->layer;
    MqSlot root = mq_layer_objects(layer, anchor->group);
    MqBox area = mq_space_box(&layer->table->space, anchor->zone.geom);

    for (int i = 0; root && i < layer->objects.nodes.items[root].count; i++)
        area = mq_box_union(area, mq_node_box(&layer->objects.nodes.items[root], i));
    return mq_box_pad(area, (area.max_x - area.min_x) * AREA_MARGIN,
                      (area.max_y - area.min_y) * AREA_MARGIN);
}

/*
 * The box of the map in which to tailor. Where rays reach past the service area, all the space
 * around it is covered, so an object that arrives out there is still met.
 */
static MqBox bound_open_ranges(const Drawing *drawing, const MqAnchor *anchor)
{
    const MqView *view = &drawing->sight->view;
    double range = view->range, far = view->space->round ? 360 : WORLD;
    MqBox area = service_area(anchor);
    MqBox local = mq_view_box(view, area, drawing->sight->object_radius);

    if (range <= mq_max(local.max_x - local.min_x, local.max_y - local.min_y))
        return (MqBox){-range, -range, range, range};
    add_box(drawing, (MqBox){-far, -far, area.min_x, far});
    add_box(drawing, (MqBox){area.max_x, -far, far, far});
    add_box(drawing, (MqBox){area.min_x, -far, area.max_x, area.min_y});
    add_box(drawing, (MqBox){area.min_x, area.max_y, area.max_x, far});
    return local;
}

static void draw_open(const Drawing *drawing, const Quadrant quadrants[4], const MqAnchor *anchor)
{
    MqBox bounds = MQ_BOX_EMPTY;

    for (const Quadrant *quadrant = quadrants; quadrant < quadrants + 4; quadrant++) {
        for (int i = 0; i < quadrant->open_count; i++) {
            if (bounds.min_x > bounds.max_x)
                bounds = bound_open_ranges(drawing, anchor);
            tailor(drawing, bounds, quadrant->open[i], 0);
        }
    }
}

static void draw_closed(const Drawing *drawing, const Quadrant quadrants[4])
{
    double depth = drawing->depth;

    if (drawing->cover->form == MQ_COVER_CIRCLE)
        add_local_box(drawing, (MqBox){-depth, -depth, depth, depth});
    else
        for (int i = 0; i < 4; i++)
            add_local_box(drawing, quadrants[i].closed);
}

void mq_cover_draw(MqCover *cover, const MqSight *sight, MqAnchor *anchor)
{
    Drawing drawing = {cover, sight, 0};
    Quadrant quadrants[4];

    if (cover->form == MQ_COVER_EVERYWHERE) {
        mq_anchor_cover_open(anchor, &(MqBox){-WORLD, -WORLD, WORLD, WORLD}, 1);
        return;
    }
    for (int i = 0; i < 4; i++)
        quadrants[i] = survey(&drawing, (MqSpan){i * MQ_QUADRANT, (i + 1) * MQ_QUADRANT});
    cover->boxes.count = 0;
    draw_closed(&drawing, quadrants);

    int closed = (int)cover->boxes.count;
    draw_open(&drawing, quadrants, anchor);
    if (cover->one_index)
        closed = (int)cover->boxes.count;
    mq_anchor_cover_boxes(anchor, cover->boxes.items, closed);
    mq_anchor_cover_open(anchor, cover->boxes.items + closed, (int)cover->boxes.count - closed);
}
