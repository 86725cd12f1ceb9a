/*
 * The device holds the borders in the largest circle whose strokes fit the payload. A border that
 * cannot be held, because it moves or has no flat drawing, limits the circle instead.
 *
 * The memo is a Fit, and a digest of each border held.
 */
#include "engine/guide/drawing.h"

/* A circle whose strokes do not fit is tried again at least this much smaller. */
#define SHRINK 0.85

/* A device's next circle is at most this much larger. */
#define MOST_GROWTH 2

/* Vertices are rounded to between these shares of the radius, finer where the fix is close. */
#define COARSEST 0x1p-17
#define FINEST 0x1p-30

/* The most quanta that a varint, and the device's arithmetic, can take. */
#define MOST_QUANTA 0x1p44

typedef struct Fit {
    double radius;
    double growth; /* that the spare bytes would allow */
} Fit;

typedef struct Fences {
    MqDrawing drawing; /* first, for mq_drawing_free() */
    Fit last_fit;      /* zero until some payload has been full */
} Fences;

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

    *packing = (Packing){
        plan, &((Fences *)plan->state)->drawing, radius, mq_max(quantum, FLT_MIN), radius, 0,
        false};
    plan->body->size = plan->memo->size = 0;
    mq_put_f32(plan->body, 0);
    mq_put_f32(plan->body, (float)packing->quantum);
    mq_put(plan->memo, &(Fit){0}, sizeof(Fit));
    mq_borders_visit(plan->guide, plan->object, &packing->limit, pack_border, packing);
    return packing->limit >= 0;
}

/*
 * Each try costs a search, so it starts from what fitted last: for this device, or else for any.
 * One that has not moved must get the same payload again.
 */
static double first_radius(const MqPlan *plan)
{
    const Fences *fences = plan->state;
    Fit last = fences->last_fit;

    if (plan->last_memo.size >= sizeof last)
        memcpy(&last, plan->last_memo.data, sizeof last);
    if (!(last.radius > 0 && last.growth > 0))
        return plan->horizon;
    return mq_min(plan->horizon, plan->stayed && plan->last_memo.size > 0
                                     ? last.radius
                                     : last.radius * last.growth);
}

/* Bytes grow with the radius, or with its square. */
static void note_fit(const MqPlan *plan, double radius, bool was_full)
{
    Fences *fences = plan->state;
    double growth = sqrt((double)plan->bounds->max_body / (double)plan->body->size);
    Fit fit = {radius, mq_min(growth, MOST_GROWTH)};

    memcpy(plan->memo->data, &fit, sizeof fit);
    if (was_full || fences->last_fit.radius > 0)
        fences->last_fit = fit;
}

static void plan_fences(MqPlan *plan)
{
    double clearance = mq_plan_clearance(plan), radius = mq_max(clearance, first_radius(plan));
    Packing packing = {.plan = plan};
    bool was_full = false;

    /* A circle smaller than the clearance has no strokes, so this ends. */
    for (; !pack(&packing, radius, clearance); was_full = true)
        radius = radius > clearance
                     ? mq_max(clearance, mq_min(packing.radius, packing.furthest) * SHRINK)
                     : radius * SHRINK;
    note_fit(plan, radius, was_full);
    if (plan->memo->size == sizeof(Fit) || mq_plan_is_cramped(plan, packing.radius)) {
        Fit fit;
        memcpy(&fit, plan->memo->data, sizeof fit);
        mq_plan_circle(plan, packing.radius);
        mq_put(plan->memo, &fit, sizeof fit);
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

    for (mq_get(&memo, sizeof(Fit)); mq_reader_more(&memo);)
        if ((uint64_t)mq_get_i64(&memo) == digest)
            return true;
    return false;
}

const MqProtocol mq_fences_protocol = {
    .name = "fences",
    .state_size = sizeof(Fences),
    .is_default = true,
    .free = mq_drawing_free,
    .plan = plan_fences,
    .covers = covers,
};
