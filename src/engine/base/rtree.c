#include "engine/base/rtree.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

/* Packing leaves room in each node, so that arrivals seldom split it. */
#define PACKED_FILL 13
#define LEAST_CREDIT 64

typedef MQ_VEC(MqEntry) Entries;

static MqNode *node_at(const MqForest *forest, MqSlot slot)
{
    return &forest->nodes.items[slot];
}

static MqSlot node_new(MqForest *forest, int level)
{
    MqSlot slot = mq_pool_take(&forest->pool);

    *mq_vec_at(forest->account, &forest->nodes, slot) = (MqNode){.level = (uint16_t)level};
    return slot;
}

static MqEntry entry_get(const MqNode *node, int i)
{
    return (MqEntry){{node->min_x[i], node->min_y[i], node->max_x[i], node->max_y[i]},
                     node->child[i]};
}

static void rect_set(MqNode *node, int i, MqRect rect)
{
    node->min_x[i] = rect.min_x;
    node->min_y[i] = rect.min_y;
    node->max_x[i] = rect.max_x;
    node->max_y[i] = rect.max_y;
}

static MqRect rect_union(MqRect a, MqRect b)
{
    return (MqRect){a.min_x < b.min_x ? a.min_x : b.min_x, a.min_y < b.min_y ? a.min_y : b.min_y,
                    a.max_x > b.max_x ? a.max_x : b.max_x, a.max_y > b.max_y ? a.max_y : b.max_y};
}

static bool rect_holds(MqRect outer, MqRect inner)
{
    return outer.min_x <= inner.min_x && outer.min_y <= inner.min_y && outer.max_x >= inner.max_x &&
           outer.max_y >= inner.max_y;
}

static MqRect node_rect(const MqNode *node)
{
    MqRect rect = entry_get(node, 0).rect;

    for (int i = 1; i < node->count; i++)
        rect = rect_union(rect, entry_get(node, i).rect);
    return rect;
}

static int place_of(const MqNode *node, MqSlot child)
{
    int i = 0;

    while (node->child[i] != child)
        i++;
    return i;
}

static void append(MqForest *forest, MqSlot slot, MqEntry entry)
{
    MqNode *node = node_at(forest, slot);

    rect_set(node, node->count, entry.rect);
    node->child[node->count++] = entry.child;
    if (node->level > 0)
        node_at(forest, entry.child)->parent = slot;
    else
        *mq_vec_at(forest->account, &forest->leaves, entry.child) = slot;
}

static void append_node(MqForest *forest, MqSlot parent, MqSlot child)
{
    append(forest, parent, (MqEntry){node_rect(node_at(forest, child)), child});
}

/* Infinite sides are clamped, so that sums and products stay numbers. */
static double clamped(float value)
{
    return mq_max(-FLT_MAX, mq_min(FLT_MAX, value));
}

static double middle(const MqEntry *entry, bool by_y)
{
    return by_y ? clamped(entry->rect.min_y) + clamped(entry->rect.max_y)
                : clamped(entry->rect.min_x) + clamped(entry->rect.max_x);
}

static bool spreads_along_y(const MqEntry *entries, uint32_t count)
{
    MqBox box = MQ_BOX_EMPTY;

    for (uint32_t i = 0; i < count; i += 1 + count / 64)
        box = mq_box_union(
            box, mq_box_of((MqPoint){middle(&entries[i], false), middle(&entries[i], true)}));
    return box.max_y - box.min_y > box.max_x - box.min_x;
}

/* Puts the `first` entries that lie lowest along the longer axis at the front. */
static void partition(MqEntry *entries, uint32_t count, uint32_t first)
{
    bool by_y = spreads_along_y(entries, count);
    int64_t low = 0, high = (int64_t)count - 1;

    while (low < high) {
        double pivot = middle(&entries[(low + high) / 2], by_y);
        int64_t i = low, j = high;
        while (i <= j) {
            while (middle(&entries[i], by_y) < pivot)
                i++;
            while (middle(&entries[j], by_y) > pivot)
                j--;
            if (i <= j) {
                MqEntry swapped = entries[i];
                entries[i++] = entries[j];
                entries[j--] = swapped;
            }
        }
        if (first <= j)
            high = j;
        else if (first >= i)
            low = i;
        else
            break;
    }
}

static uint64_t packed_capacity(int level)
{
    return level < 0 ? 1 : PACKED_FILL * packed_capacity(level - 1);
}

static void fill(MqForest *forest, MqSlot slot, MqEntry *entries, uint32_t count);

/* Shares the entries evenly among `children` new children of a node. */
static void deal(MqForest *forest, MqSlot slot, MqEntry *entries, uint32_t count, uint32_t children)
{
    if (children == 1) {
        MqSlot child = node_new(forest, node_at(forest, slot)->level - 1);
        fill(forest, child, entries, count);
        append_node(forest, slot, child);
        return;
    }
    uint32_t first = (uint32_t)((uint64_t)count * (children / 2) / children);
    partition(entries, count, first);
    deal(forest, slot, entries, first, children / 2);
    deal(forest, slot, entries + first, count - first, children - children / 2);
}

static void fill(MqForest *forest, MqSlot slot, MqEntry *entries, uint32_t count)
{
    int level = node_at(forest, slot)->level;
    uint64_t each = packed_capacity(level - 1);

    if (level > 0)
        deal(forest, slot, entries, count, (uint32_t)((count + each - 1) / each));
    else
        for (uint32_t i = 0; i < count; i++)
            append(forest, slot, entries[i]);
}

void mq_rtree_load(MqForest *forest, MqSlot root, MqEntry *entries, uint32_t count)
{
    uint16_t level = 0;

    while (packed_capacity(level) < count)
        level++;
    *node_at(forest, root) = (MqNode){.level = level, .credit = count + LEAST_CREDIT};
    fill(forest, root, entries, count);
}

/* Empties a node, freeing those below it, and collects the items. */
static void strip(MqForest *forest, MqSlot slot, Entries *items)
{
    MqNode *node = node_at(forest, slot);

    for (int i = 0; i < node->count; i++) {
        if (node->level > 0) {
            strip(forest, node->child[i], items);
            mq_pool_give(forest->account, &forest->pool, node->child[i]);
        } else {
            *mq_vec_push(forest->account, items) = entry_get(node, i);
            forest->leaves.items[node->child[i]] = 0;
        }
    }
}

void mq_rtree_pack(MqForest *forest, MqSlot root)
{
    Entries items = {0};

    strip(forest, root, &items);
    mq_rtree_load(forest, root, items.items, items.count);
    mq_vec_free(&items);
}

MqSlot mq_rtree_new(MqForest *forest)
{
    MqSlot root = node_new(forest, 0);

    node_at(forest, root)->credit = LEAST_CREDIT;
    return root;
}

void mq_rtree_free(MqForest *forest, MqSlot root)
{
    Entries items = {0};

    strip(forest, root, &items);
    mq_vec_free(&items);
    mq_pool_give(forest->account, &forest->pool, root);
}

void mq_forest_free(MqForest *forest)
{
    mq_vec_free(&forest->nodes);
    mq_vec_free(&forest->leaves);
    mq_vec_free(&forest->pool.spare);
    forest->pool.last = 0;
}

/* Adds an entry to a node whose ancestors already cover it, splitting upwards as needed. */
static void add(MqForest *forest, MqSlot slot, MqEntry entry)
{
    MqEntry entries[MQ_FANOUT + 1] = {entry};
    MqNode *node = node_at(forest, slot);

    if (node->count < MQ_FANOUT) {
        append(forest, slot, entry);
        return;
    }
    for (int i = 0; i < MQ_FANOUT; i++)
        entries[i + 1] = entry_get(node, i);
    partition(entries, MQ_FANOUT + 1, MQ_FANOUT / 2);

    int level = node->level;
    MqSlot parent = node->parent;
    node->count = 0;
    MqSlot left = parent ? slot : node_new(forest, level);
    MqSlot right = node_new(forest, level);
    for (int i = 0; i <= MQ_FANOUT; i++)
        append(forest, i < MQ_FANOUT / 2 ? left : right, entries[i]);

    if (parent) {
        node = node_at(forest, parent);
        rect_set(node, place_of(node, left), node_rect(node_at(forest, left)));
        add(forest, parent, (MqEntry){node_rect(node_at(forest, right)), right});
    } else {
        node_at(forest, slot)->level++;
        append_node(forest, slot, left);
        append_node(forest, slot, right);
    }
}

static float perimeter(MqRect rect)
{
    return (rect.max_x - rect.min_x) + (rect.max_y - rect.min_y);
}

/* The child that grows least, and of those the smallest. Perimeters also tell points apart. */
static int best_child(const MqNode *node, MqRect rect)
{
    float least = INFINITY;
    int best = 0;

    for (int i = 0; i < node->count; i++) {
        MqRect child = entry_get(node, i).rect;
        float cost = perimeter(rect_union(child, rect)) - perimeter(child) * 0.999F;
        if (cost < least) {
            least = cost;
            best = i;
        }
    }
    return best;
}

void mq_rtree_insert(MqForest *forest, MqSlot root, MqSlot item, MqBox box)
{
    MqRect rect = mq_rect_of(box);
    MqSlot slot = root;

    for (MqNode *node; (node = node_at(forest, slot))->level > 0;) {
        int i = best_child(node, rect);
        rect_set(node, i, rect_union(entry_get(node, i).rect, rect));
        slot = node->child[i];
    }
    add(forest, slot, (MqEntry){rect, item});
    if (--node_at(forest, root)->credit == 0)
        mq_rtree_pack(forest, root);
}

/* Takes an item out, drops the nodes that this empties, tightens the rest, and returns the root. */
static MqSlot detach(MqForest *forest, MqSlot item)
{
    MqSlot slot = forest->leaves.items[item];
    MqSlot child = item;
    bool gone = true;

    forest->leaves.items[item] = 0;
    for (;; child = slot, slot = node_at(forest, slot)->parent) {
        MqNode *node = node_at(forest, slot);
        int i = place_of(node, child);
        if (gone) {
            MqEntry last = entry_get(node, --node->count);
            rect_set(node, i, last.rect);
            node->child[i] = last.child;
        } else {
            rect_set(node, i, node_rect(node_at(forest, child)));
        }
        gone = node->count == 0;
        if (!node->parent) {
            if (gone)
                node->level = 0;
            return slot;
        }
        if (gone)
            mq_pool_give(forest->account, &forest->pool, slot);
    }
}

void mq_rtree_remove(MqForest *forest, MqSlot item)
{
    detach(forest, item);
}

void mq_rtree_move(MqForest *forest, MqSlot item, MqBox box)
{
    MqRect rect = mq_rect_of(box);
    MqSlot slot = forest->leaves.items[item];
    MqNode *leaf = node_at(forest, slot);
    const MqNode *parent = leaf->parent ? node_at(forest, leaf->parent) : NULL;

    if (!parent || rect_holds(entry_get(parent, place_of(parent, slot)).rect, rect))
        rect_set(leaf, place_of(leaf, item), rect);
    else
        mq_rtree_insert(forest, detach(forest, item), item, box);
}

/* One bit for each entry that meets the rectangle. */
static uint32_t meeting(const MqNode *node, MqRect rect)
{
    uint32_t bits = 0;

#ifdef __SSE2__
    for (int i = 0; i < MQ_FANOUT; i += 4) {
        __m128 x = _mm_and_ps(_mm_cmple_ps(_mm_loadu_ps(node->min_x + i), _mm_set1_ps(rect.max_x)),
                              _mm_cmpge_ps(_mm_loadu_ps(node->max_x + i), _mm_set1_ps(rect.min_x)));
        __m128 y = _mm_and_ps(_mm_cmple_ps(_mm_loadu_ps(node->min_y + i), _mm_set1_ps(rect.max_y)),
                              _mm_cmpge_ps(_mm_loadu_ps(node->max_y + i), _mm_set1_ps(rect.min_y)));
        bits |= (uint32_t)_mm_movemask_ps(_mm_and_ps(x, y)) << i;
    }
#else
    for (int i = 0; i < MQ_FANOUT; i++)
        bits |= (uint32_t)((node->min_x[i] <= rect.max_x) & (node->max_x[i] >= rect.min_x) &
                           (node->min_y[i] <= rect.max_y) & (node->max_y[i] >= rect.min_y))
                << i;
#endif
    return bits & ((1U << node->count) - 1);
}

static void search(const MqForest *forest, const MqNode *node, const MqRect *rect, MqSlots *found)
{
    for (uint32_t bits = meeting(node, *rect); bits; bits &= bits - 1) {
        MqSlot child = node->child[__builtin_ctz(bits)];
        if (node->level > 0)
            search(forest, node_at(forest, child), rect, found);
        else
            *mq_vec_push(forest->account, found) = child;
    }
}

void mq_rtree_search(const MqForest *forest, MqSlot root, MqBox box, MqSlots *found)
{
    MqRect rect = mq_rect_of(box);

    if (root)
        search(forest, node_at(forest, root), &rect, found);
}
