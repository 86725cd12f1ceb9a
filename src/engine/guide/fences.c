/*
 * The device holds the borders in the largest circle whose strokes fit the payload. A border that
 * cannot be held, because it moves or has no flat drawing, limits the circle instead.
 *
 * The memo is the radius that the payload's size allowed, and a digest of each border held.
 */
#include "engine/guide/drawing.h"

/* A circle whose strokes do not fit is tried again this much smaller. The next starts larger. */
#define SHRINK 0.85
#define GROWTH 1.5

/* Vertices are rounded to between these shares of the radius, finer where the fix is close. */
#define COARSEST 0x1p-17
#define FINEST 0x1p-30

/* The most quanta that a varint, and the device's arithmetic, can take. */
#define MOST_QUANTA 0x1p44

typedef struct Packing {
    MqPlan *plan;
    MqDrawing *drawing;
    double radius, quantum;
    double limit;    /* of the search: the radius, or -1 once the payload is full */
    double furthest; /* of the strokes tried */
    bool has_margin; /* a border is elsewhere once it has been crossed */
} Packing;

static MqPoint in_quanta(const Packing *packing, MqPoint point)
{
    return (MqPoint){round(point.x / packing->quantum), round(point.y / packing->quantum)};
}

static void put_vertex(const Packing *packing, MqPoint vertex, MqPoint *last)
{
    vertex = in_quanta(packing, vertex);
    mq_put_signed(packing->plan->body, (int64_t)(vertex.x - last->x));
    mq_put_signed(packing->plan->body, (int64_t)(vertex.y - last->y));
    *last = vertex;
}

static void put_chains(const Packing *packing)
{
    const MqStroke *strokes = packing->drawing->strokes.items;
    uint32_t count = packing->drawing->strokes.count;
    MqPoint last = {0, 0};

    for (uint32_t first = 0, end; first < count; first = end) {
        for (end = first + 1; end < count &&
                              strokes[end].bounds_area == strokes[first].bounds_area &&
                              mq_point_equal(strokes[end].from, strokes[end - 1].to);)
            end++;
        mq_put_varint(packing->plan->body,
                      (uint64_t)(end - first) * 2 + strokes[first].bounds_area);
        put_vertex(packing, strokes[first].from, &last);
        for (uint32_t i = first; i < end; i++)
            put_vertex(packing, strokes[i].to, &last);
    }
    mq_put_varint(packing->plan->body, 0);
}

/* Rounding must leave the fix on the same side of the border, and of the area's own edge. */
static bool can_hold(Packing *packing, const MqBorder *border, double slack)
{
    double most = MOST_QUANTA * packing->quantum;

    if (border->clearance <= 2 * slack || packing->drawing->distance > most)
        return false;
    mq_vec_each (stroke, &packing->drawing->strokes) {
        double gap = mq_stroke_gap(stroke, (MqPoint){0, 0});
        if ((stroke->bounds_area && gap <= slack) ||
            mq_max(hypot(stroke->from.x, stroke->from.y), hypot(stroke->to.x, stroke->to.y)) > most)
            return false;
        packing->furthest = mq_max(packing->furthest, gap - packing->drawing->distance);
    }
    return true;
}

static bool area_holds_origin(const MqPlan *plan, const MqBorder *border)
{
    MqZone bare = {.geom = border->zone.geom, .rule = border->zone.rule};
    bool inside;

    if (!border->inside || !bare.geom.shape || !bare.geom.shape->has_area)
        return false;
    mq_zone_clearance(&plan->table->space, &bare, 0, plan->frame.origin, 0, &inside);
    return inside;
}

static bool put_fence(Packing *packing, const MqBorder *border)
{
    MqPlan *plan = packing->plan;
    MqDrawing *drawing = packing->drawing;

    if (border->anchor->query->terms.k || mq_guide_course(plan->guide, border->anchor).moving ||
        !mq_draw(drawing, plan->table, &plan->frame, border, packing->radius))
        return false;

    /* Rounding moves a vertex by 0.71 quanta at most, and the distance by 0.5. */
    double slack = ceil(drawing->slack / packing->quantum + 1.25);
    if (!can_hold(packing, border, slack * packing->quantum))
        return false;
    packing->has_margin |= border->anchor->query->terms.margin > 0;
    mq_put_u8(plan->body, area_holds_origin(plan, border) ? CMQ_FENCE_AREA_HOLDS_ORIGIN : 0);
    mq_put_varint(plan->body, (uint64_t)round(drawing->distance / packing->quantum));
    mq_put_varint(plan->body, (uint64_t)slack);
    put_chains(packing);
    mq_put_i64(plan->memo, (int64_t)mq_border_digest(plan->guide, border));
    return true;
}

static void pack_border(void *context, const MqBorder *border)
{
    Packing *packing = context;

    if (packing->limit < 0)
        return;
    if (!put_fence(packing, border))
        packing->limit = packing->radius = mq_min(packing->radius, border->clearance);
    if (packing->plan->body->size > packing->plan->bounds->max_body)
        packing->limit = -1;
}

static bool pack(Packing *packing, double radius, double clearance)
{
    MqPlan *plan = packing->plan;
    float quantum = (float)mq_max(radius * FINEST, mq_min(radius * COARSEST, clearance / 8));

    *packing = (Packing){plan, plan->state, radius, mq_max(quantum, FLT_MIN), radius, 0, false};
    plan->body->size = plan->memo->size = 0;
    mq_put_f32(plan->body, 0);
    mq_put_f32(plan->body, (float)packing->quantum);
    mq_put_f64(plan->memo, radius);
    mq_borders_visit(plan->guide, plan->object, &packing->limit, pack_border, packing);
    return packing->limit >= 0;
}

/* A device that has not moved must get the same payload, so it starts from the same radius. */
static double first_radius(const MqPlan *plan)
{
    MqReader memo = mq_reader(plan->last_memo);
    double last = mq_get_f64(&memo);

    return memo.broken ? plan->horizon : mq_min(plan->horizon, plan->stayed ? last : last * GROWTH);
}

static void plan_fences(MqPlan *plan)
{
    double clearance = mq_plan_clearance(plan), radius = mq_max(clearance, first_radius(plan));
    Packing packing = {.plan = plan};

    while (!pack(&packing, radius, clearance))
        radius = mq_max(clearance, mq_min(packing.radius, packing.furthest) * SHRINK);
    if (plan->memo->size == sizeof radius || mq_plan_is_cramped(plan, packing.radius)) {
        mq_plan_circle(plan, packing.radius);
        return;
    }
    plan->guidance.form =
        plan->bounds->confirms || packing.has_margin ? CMQ_FORM_FENCES : CMQ_FORM_CROSSINGS;
    plan->guidance.extent = mq_float_below(packing.radius);
    plan->guidance.core = mq_float_below(mq_min(packing.radius, clearance / 2));
    memcpy(plan->body->data, &plan->guidance.extent, sizeof(float));
}

static bool covers(const MqHeld *held, const MqBorder *border)
{
    uint64_t digest = mq_border_digest(held->guide, border);
    MqReader memo = mq_reader(held->memo);

    for (mq_get_f64(&memo); mq_reader_more(&memo);)
        if ((uint64_t)mq_get_i64(&memo) == digest)
            return true;
    return false;
}

const MqProtocol mq_fences_protocol = {
    .name = "fences",
    .state_size = sizeof(MqDrawing),
    .is_default = true,
    .free = mq_drawing_free,
    .plan = plan_fences,
    .covers = covers,
};
