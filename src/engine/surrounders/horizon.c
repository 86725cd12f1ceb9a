#include "engine/surrounders/horizon.h"

#include "engine/core/table.h"

void mq_horizon_reset(MqHorizon *horizon)
{
    horizon->faces.count = 0;
    *mq_vec_push(&horizon->table->account, &horizon->faces) = (MqFace){.freed = true};
}

bool mq_horizon_remove(MqHorizon *horizon, MqSlot object)
{
    bool had = false;

    mq_vec_each (face, &horizon->faces) {
        if (face->object == object) {
            *face = (MqFace){.from = face->from, .freed = true};
            had = true;
        }
    }
    return had;
}

uint32_t mq_horizon_find(const MqHorizon *horizon, MqRay ray)
{
    uint32_t first = 0;

    for (uint32_t count = horizon->faces.count; count > 1; count -= count / 2)
        first += horizon->faces.items[first + count / 2].from <= ray ? count / 2 : 0;
    return first;
}

static bool continues(const MqFace *before, const MqFace *face)
{
    return before->object == face->object && before->freed == face->freed &&
           mq_lines_equal(before->line, face->line);
}

static bool beats(const MqHorizon *horizon, const MqFace *new, const MqFace *old, MqRay ray)
{
    int order = mq_lines_compare(new->line, old->line, ray);

    if (order == 0 && old->object && old->object != new->object)
        order = mq_bytes_compare(mq_object_id(horizon->table, new->object),
                                 mq_object_id(horizon->table, old->object));
    return order < 0;
}

/* The first ray with another winner than `low`, given that `high` has one. */
static MqRay crossing(const MqHorizon *horizon, const MqFace *new, const MqFace *old, MqRay low,
                      MqRay high, bool wins_low)
{
    MqPoint meeting = {new->line.y - old->line.y, old->line.x - new->line.x};
    MqRay guess = low + ((mq_ray_after(meeting) - low) & (2 * MQ_QUADRANT - 1));

    /* The guess is nearly always right, and bisection settles the rest. */
    for (int round = 0; high - low > 1; round++) {
        MqRay probe = round < 2 ? guess - round : low + (high - low) / 2;
        if (probe > low && probe < high)
            *(beats(horizon, new, old, probe) == wins_low ? &low : &high) = probe;
    }
    return high;
}

/* Two lines cross at most once in half a circle, so the rays at the ends say all. */
static MqSpan rays_won(const MqHorizon *horizon, const MqFace *new, const MqFace *old, MqSpan span)
{
    bool first = beats(horizon, new, old, span.from), last = beats(horizon, new, old, span.to - 1);

    if (first == last)
        return first ? span : (MqSpan){0, 0};

    MqRay turn = crossing(horizon, new, old, span.from, span.to - 1, first);
    return first ? (MqSpan){span.from, turn} : (MqSpan){turn, span.to};
}

/* Puts `new` over some rays of a face. Returns the index of what follows that face. */
static uint32_t overlay(MqHorizon *horizon, uint32_t index, MqFace new, MqSpan won)
{
    MqFace old = horizon->faces.items[index], parts[3];
    uint32_t count = 0, after = horizon->faces.count - index - 1;

    new.from = won.from;
    new.freed = old.freed;
    if (old.from < won.from)
        parts[count++] = old;
    if (count > 0 || index == 0 || !continues(&horizon->faces.items[index - 1], &new))
        parts[count++] = new;
    old.from = won.to;
    if (won.to < mq_face_end(horizon, index))
        parts[count++] = old;

    for (uint32_t i = 1; i < count; i++)
        (void)mq_vec_push(&horizon->table->account, &horizon->faces);
    MqFace *place = horizon->faces.items + index;
    if (count != 1)
        memmove(place + count, place + 1, after * sizeof *place);
    memcpy(place, parts, count * sizeof *place);
    horizon->faces.count = index + count + after;
    return index + count;
}

static bool merge_span(MqHorizon *horizon, MqSpan span, MqFace new)
{
    bool took = false;

    for (uint32_t i = mq_horizon_find(horizon, span.from);
         i < horizon->faces.count && horizon->faces.items[i].from < span.to;) {
        MqSpan won =
            rays_won(horizon, &new, &horizon->faces.items[i], mq_face_clip(horizon, i, span));
        took |= won.from < won.to;
        i = won.from < won.to ? overlay(horizon, i, new, won) : i + 1;
    }
    return took;
}

bool mq_horizon_merge(MqHorizon *horizon, MqSpan span, MqLine line, MqSlot object)
{
    MqFace new = {.line = line, .object = object};

    if (span.from <= span.to)
        return span.from < span.to && merge_span(horizon, span, new);

    bool took = merge_span(horizon, (MqSpan){span.from, MQ_RAYS}, new);
    return merge_span(horizon, (MqSpan){0, span.to}, new) || took;
}

static bool is_nearer(MqLine line, MqRay ray, double distance)
{
    MqPoint direction = mq_ray_direction(ray);
    double share = mq_line_nearness(line, direction) * distance;

    return share > 0 && share * share > direction.x * direction.x + direction.y * direction.y;
}

/* A line is furthest at an end of the span: the paper's conservative upper bound. */
static bool face_hides(const MqFace *face, MqSpan span, double distance)
{
    if (face->line.x == INFINITY)
        return distance > 0;
    return face->object && is_nearer(face->line, span.from, distance) &&
           is_nearer(face->line, span.to - 1, distance);
}

static bool span_is_hidden(const MqHorizon *horizon, MqSpan span, double distance, bool freed_only)
{
    const MqFace *faces = horizon->faces.items;

    for (uint32_t i = mq_horizon_find(horizon, span.from);
         i < horizon->faces.count && faces[i].from < span.to; i++)
        if ((faces[i].freed || !freed_only) &&
            !face_hides(&faces[i], mq_face_clip(horizon, i, span), distance))
            return false;
    return true;
}

bool mq_horizon_hides(const MqHorizon *horizon, MqExtent extent, bool freed_only)
{
    MqSpan span = extent.span;
    double distance = extent.distance * MQ_DEPTH_TRUST;

    if (distance == INFINITY)
        return true;
    if (span.from < span.to)
        return span_is_hidden(horizon, span, distance, freed_only);
    return span_is_hidden(horizon, (MqSpan){span.from, MQ_RAYS}, distance, freed_only) &&
           span_is_hidden(horizon, (MqSpan){0, span.to}, distance, freed_only);
}

void mq_horizon_seal(MqHorizon *horizon)
{
    MqFace *faces = horizon->faces.items;
    uint32_t kept = 0;

    mq_vec_each (face, &horizon->faces) {
        face->freed = false;
        if (kept == 0 || !continues(&faces[kept - 1], face))
            faces[kept++] = *face;
    }
    horizon->faces.count = kept;

    /* Faces are most of an anchor's memory, so what a search needed is given back. */
    if (horizon->faces.capacity > kept + kept / 2 + 16) {
        horizon->faces.capacity = kept + kept / 8 + 8;
        horizon->faces.items =
            mq_resize(&horizon->table->account, faces, horizon->faces.capacity * sizeof *faces);
    }
}
