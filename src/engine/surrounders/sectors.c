#include "engine/surrounders/sectors.h"

/* About 1e-9 radians. Where edges meet in a point, rounding can leave a sector far narrower. */
#define SLIVER_RAYS (1 << 14)

void mq_sectors_read(MqSectors *sectors, const MqHorizon *horizon)
{
    const MqFace *faces = horizon->faces.items;
    MqRay from = 0;

    sectors->count = 0;
    for (uint32_t i = 0; i < horizon->faces.count; i++) {
        MqSlot object = faces[i].object;
        if (i + 1 < horizon->faces.count && faces[i + 1].object == object)
            continue;

        MqRay to = mq_face_end(horizon, i);
        bool first = sectors->count == 0;
        if (to - from >= SLIVER_RAYS &&
            (first || sectors->items[sectors->count - 1].object != object))
            *mq_vec_push(&horizon->table->account, sectors) =
                (MqSector){first ? 0 : from, object, MQ_CAUSE_NONE};
        from = to;
    }
}

static MqRay end_of(const MqSectors *sectors, uint32_t index)
{
    return index + 1 < sectors->count ? sectors->items[index + 1].from : MQ_RAYS;
}

void mq_sector_emit(const MqAnchor *anchor, MqEvent event, const MqSectors *sectors, uint32_t index,
                    MqReason reason)
{
    const MqSector *sector = &sectors->items[index];

    if (sector->cause)
        reason.cause = sector->cause;
    mq_emit(anchor, (MqChange){.event = event,
                               .reason = reason,
                               .object = sector->object,
                               .is_sector = true,
                               .from = mq_ray_azimuth(sector->from),
                               .to = mq_ray_azimuth(end_of(sectors, index))});
}

static void emit_difference(const MqAnchor *anchor, const MqSectors *old, const MqSectors *new)
{
    for (uint32_t i = 0, j = 0; i < old->count || j < new->count;) {
        MqRay was = i < old->count ? old->items[i].from : MQ_RAYS;
        MqRay is = j < new->count ? new->items[j].from : MQ_RAYS;
        bool same = was == is &&
                    old->items[i].object == new->items[j].object &&end_of(old, i) == end_of(new, j);

        if (was <= is && !same)
            mq_sector_emit(anchor, MQ_EXIT, old, i, anchor->reason);
        if (is <= was && !same)
            mq_sector_emit(anchor, MQ_ENTER, new, j, anchor->reason);
        i += was <= is;
        j += is <= was;
    }
}

void mq_sectors_publish(const MqAnchor *anchor, MqSectors *published, const MqSectors *next)
{
    emit_difference(anchor, published, next);
    if (next->count > published->capacity || next->count + 8 < published->capacity / 2) {
        published->capacity = next->count + next->count / 8 + 2;
        published->items = mq_resize(&anchor->query->objects->account, published->items,
                                     published->capacity * sizeof(MqSector));
    }
    published->count = next->count;
    for (uint32_t i = 0; i < next->count; i++)
        published->items[i] = (MqSector){next->items[i].from, next->items[i].object, MQ_CAUSE_NONE};
}
