/*
 * A rectangle around the fix that no border enters. It starts large, and each stroke that enters it
 * cuts it in the way that leaves a device heading anywhere the longest time inside.
 */
#include <stdlib.h>

#include "engine/guide/drawing.h"

/* Sides further away than so many clearances add little, and invite moving anchors. */
#define MOST_CLEARANCES 8

/* A cut keeps this much further from a stroke than a test for entry demands. */
#define GIVE 1e-5

typedef struct Cutting {
    MqPlan *plan;
    MqDrawing *drawing;
    MqBox box;
    double limit; /* its furthest corner */
} Cutting;

static double furthest_corner(MqBox box)
{
    return hypot(mq_max(-box.min_x, box.max_x), mq_max(-box.min_y, box.max_y));
}

static double nearest_side(MqBox box)
{
    return mq_min(mq_min(-box.min_x, box.max_x), mq_min(-box.min_y, box.max_y));
}

/* Grows with the rate at which a device would leave. */
static double leakiness(MqBox box)
{
    if (!(nearest_side(box) > 0))
        return INFINITY;
    return 1 / box.max_x + 1 / box.max_y - 1 / box.min_x - 1 / box.min_y;
}

static MqBox stroke_box(const MqStroke *stroke)
{
    return mq_box_union(mq_box_of(stroke->from), mq_box_of(stroke->to));
}

static double point_gap(MqBox box, MqPoint point)
{
    MqPoint gap = mq_box_gap(box, mq_box_of(point));
    return hypot(gap.x, gap.y);
}

static bool enters(const MqStroke *stroke, double width, MqBox box)
{
    MqPoint apart = mq_box_gap(box, stroke_box(stroke));
    double gap = mq_min(point_gap(box, stroke->from), point_gap(box, stroke->to));
    int left = 0;

    if (apart.x > width || apart.y > width)
        return false;
    for (int i = 0; i < 4; i++) {
        MqPoint corner = {i & 1 ? box.max_x : box.min_x, i & 2 ? box.max_y : box.min_y};
        gap = mq_min(gap, mq_stroke_gap(stroke, corner));
        left += (stroke->to.x - stroke->from.x) * (corner.y - stroke->from.y) >
                (stroke->to.y - stroke->from.y) * (corner.x - stroke->from.x);
    }
    return gap <= width || (apart.x == 0 && apart.y == 0 && left % 4 != 0);
}

static MqPoint nearest_on(const MqStroke *stroke)
{
    MqPoint from = stroke->from, way = {stroke->to.x - from.x, stroke->to.y - from.y};
    double share = -(from.x * way.x + from.y * way.y) / (way.x * way.x + way.y * way.y + DBL_MIN);

    share = mq_max(0, mq_min(share, 1));
    return (MqPoint){from.x + share * way.x, from.y + share * way.y};
}

/* Draws one corner back behind the tangent at the stroke's nearest point. */
static MqBox cut_corner(MqBox box, const MqStroke *stroke, double width)
{
    MqPoint near = nearest_on(stroke);
    double length = hypot(near.x, near.y), room = length - width;
    double *x = near.x < 0 ? &box.min_x : &box.max_x, *y = near.y < 0 ? &box.min_y : &box.max_y;

    if (!(room > 0))
        return (MqBox){0};

    MqPoint normal = {fabs(near.x) / length, fabs(near.y) / length};
    double across = mq_min(fabs(*x), room / (normal.x + sqrt(normal.x * normal.y) + DBL_MIN));
    double up = mq_min(fabs(*y), mq_max(0, room - normal.x * across) / (normal.y + DBL_MIN));
    across = mq_min(fabs(*x), mq_max(0, room - normal.y * up) / (normal.x + DBL_MIN));
    *x = copysign(across, *x);
    *y = copysign(up, *y);
    return box;
}

static MqBox cut(MqBox box, const MqStroke *stroke, double width)
{
    MqBox out = mq_box_pad(stroke_box(stroke), width, width);
    MqBox best = cut_corner(box, stroke, width);
    MqBox sides[] = {{mq_max(box.min_x, out.max_x), box.min_y, box.max_x, box.max_y},
                     {box.min_x, mq_max(box.min_y, out.max_y), box.max_x, box.max_y},
                     {box.min_x, box.min_y, mq_min(box.max_x, out.min_x), box.max_y},
                     {box.min_x, box.min_y, box.max_x, mq_min(box.max_y, out.min_y)}};

    for (int i = 0; i < 4; i++)
        if (leakiness(sides[i]) < leakiness(best))
            best = sides[i];
    return best;
}

static int compare_strokes(const void *one, const void *other)
{
    double a = mq_stroke_gap(one, (MqPoint){0, 0}), b = mq_stroke_gap(other, (MqPoint){0, 0});
    return (a > b) - (a < b);
}

/* To keep away from a zone's strokes keeps a device on its side, unless it is within their width.
 */
static bool draw_obstacles(MqDrawing *drawing, MqTable *table, const MqFrame *frame,
                           const MqBorder *border, double radius)
{
    return (!border->inside || border->zone.distance + border->margin == 0) &&
           mq_draw(drawing, table, frame, border, radius) && drawing->slack < border->clearance / 2;
}

static void cut_by_border(void *context, const MqBorder *border)
{
    Cutting *cutting = context;
    MqDrawing *drawing = cutting->drawing;
    MqBox *box = &cutting->box;

    if (draw_obstacles(drawing, cutting->plan->table, &cutting->plan->frame, border,
                       cutting->plan->guidance.extent)) {
        double width = drawing->distance + drawing->slack;
        if (drawing->strokes.count > 1)
            qsort(drawing->strokes.items, drawing->strokes.count, sizeof(MqStroke),
                  compare_strokes);
        mq_vec_each (stroke, &drawing->strokes)
            if (enters(stroke, width, *box))
                *box = cut(*box, stroke, width + GIVE * (width + border->clearance));
    } else {
        double half = border->clearance * M_SQRT1_2 * (1 - GIVE);
        *box = (MqBox){mq_max(box->min_x, -half), mq_max(box->min_y, -half),
                       mq_min(box->max_x, half), mq_min(box->max_y, half)};
    }
    cutting->limit = furthest_corner(*box);
}

static void plan_rectangle(MqPlan *plan)
{
    double clearance = mq_plan_clearance(plan);
    double half = mq_min(plan->horizon * M_SQRT1_2, MOST_CLEARANCES * clearance) * (1 - GIVE);
    Cutting cutting = {plan, plan->state, {-half, -half, half, half}, half * M_SQRT2};

    plan->guidance.extent = (float)cutting.limit;
    if (!mq_plan_is_cramped(plan, 2 * clearance))
        mq_borders_visit(plan->guide, plan->object, &cutting.limit, cut_by_border, &cutting);

    MqRect rect = {-mq_float_below(-cutting.box.min_x), -mq_float_below(-cutting.box.min_y),
                   mq_float_below(cutting.box.max_x), mq_float_below(cutting.box.max_y)};
    plan->region = mq_rect_box(rect);

    /* A square's leakiness is 4 over its half side. */
    if (mq_plan_is_cramped(plan, mq_min(2 * clearance, 4 / leakiness(plan->region)))) {
        mq_plan_moves(plan);
        return;
    }
    plan->guidance.form = CMQ_FORM_RECTANGLE;
    plan->guidance.core = (float)nearest_side(plan->region);
    plan->guidance.extent = -mq_float_below(-furthest_corner(plan->region));
    mq_put(plan->body, &rect, sizeof rect);
    mq_put(plan->memo, &rect, sizeof rect);
}

static MqBox region_of(MqBytes memo)
{
    MqRect rect;

    if (memo.size != sizeof rect)
        return MQ_BOX_ALL;
    memcpy(&rect, memo.data, sizeof rect);
    return mq_rect_box(rect);
}

static bool covers(const MqHeld *held, const MqBorder *border)
{
    MqDrawing *drawing = held->state;
    MqFrame frame = mq_frame_at(&held->table->space, held->guidance->origin);
    MqBox region = region_of(held->memo);

    if (held->memo.size == 0 ||
        !draw_obstacles(drawing, held->table, &frame, border, held->guidance->extent))
        return false;
    mq_vec_each (stroke, &drawing->strokes)
        if (enters(stroke, drawing->distance + drawing->slack, region))
            return false;
    return true;
}

const MqProtocol mq_rectangle_protocol = {
    .name = "rectangle",
    .state_size = sizeof(MqDrawing),
    .free = mq_drawing_free,
    .plan = plan_rectangle,
    .covers = covers,
    .region = region_of,
};
