/* Best-first walks of the object index along the freed rays. */
#include "engine/surrounders/sight.h"

/* A clearance that would expose the object is cut to a third, this often, and then given up. */
#define CLEARANCE_TRIES 4

typedef struct Search {
    MqSight sight;
    double pad; /* how far beyond its box an object matters */
    MqWalk *walk;
} Search;

static double bound(void *context, MqBox box)
{
    const Search *search = context;
    MqExtent extent = mq_view_extent(&search->sight.view, box, search->pad);

    return mq_sight_misses(&search->sight, extent) ? INFINITY : extent.distance;
}

static void begin(Search *search, const MqAnchor *anchor)
{
    MqLayer *layer = anchor->query->layer;
    MqSlot root = mq_layer_objects(layer, anchor->group);

    search->sight.freed_only = true;
    *search->walk = (MqWalk){&layer->objects, bound, search, search->walk->heap};
    mq_walk_start(search->walk, root);
}

/* The next object that may be in sight, or 0. The horizon may have closed since a lead was made. */
static MqSlot next_object(Search *search, const MqAnchor *anchor)
{
    for (MqLead lead; mq_walk_next(search->walk, &lead);) {
        if (bound(search, lead.box) == INFINITY)
            continue;
        mq_interrupt();
        if (!lead.is_item)
            mq_walk_open(search->walk, lead.slot);
        else if (mq_anchor_admits(anchor, lead.slot))
            return lead.slot;
    }
    search->walk->context = NULL;
    return 0;
}

void mq_sight_search(MqSight sight, const MqAnchor *anchor, MqWalk *walk)
{
    Search search = {sight, sight.object_radius, walk};

    /* Among bare points, nothing would ever stop the walk. */
    if (sight.object_radius == 0 && anchor->query->objects->shapes.count == 0)
        return;
    begin(&search, anchor);
    for (MqSlot object; (object = next_object(&search, anchor));)
        mq_sight_add(&search.sight, object);
}

void mq_sight_clear(const MqSight *sight, MqSubject *subject)
{
    MqBox box = mq_box_of(subject->geom.at);

    for (int tries = 0; tries < CLEARANCE_TRIES && subject->clearance > 0; tries++) {
        double pad = sight->object_radius + subject->clearance;
        if (mq_sight_misses(sight, mq_view_extent(&sight->view, box, pad)))
            return;
        subject->clearance /= 3;
    }
    subject->clearance = 0;
}

void mq_sight_narrow_regions(MqSight sight, const MqAnchor *anchor, MqWalk *walk)
{
    MqTable *table = anchor->query->objects;
    Search search = {sight, sight.object_radius + mq_safety_halo(table), walk};
    uint32_t disturbed = 0;

    /* Only points have regions, and a point with no radius is never seen. */
    if (sight.object_radius == 0 || table->safety.widest == 0)
        return;
    begin(&search, anchor);
    for (MqSlot object; (object = next_object(&search, anchor)); disturbed++) {
        MqSubject subject = mq_region_reopen(table, object);
        mq_sight_clear(&sight, &subject);
        mq_region_narrow(table, object, &subject);
    }
    mq_safety_note_disturbed(table, disturbed);
}
