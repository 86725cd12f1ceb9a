#include "engine/guide/tiles.h"

#include "engine/geom/sphere.h"

#define MOST_LATITUDE 89
#define MOST_CELLS 0x1p32
#define LEAST_VERSIONS 4

/* The device places its cells with floats. */
#define CELL_GIVE 1.001

void mq_tiles_init(MqTiles *tiles, MqTable *table, double cell_size, int level, size_t memory)
{
    MqAccount *account = &table->account;
    size_t side = MQ_TILE_CELLS + 2 * (size_t)level;

    *tiles = (MqTiles){.table = table,
                       .cell_size = cell_size,
                       .level = level,
                       .side = (int)side,
                       .most_versions = (uint32_t)(memory / (3 * side * side)) + LEAST_VERSIONS,
                       .values = mq_alloc(account, side * side)};
    tiles->keys.account = tiles->digests.account = tiles->index.account = account;
    tiles->root = mq_rtree_new(&tiles->index);
}

void mq_tiles_free(MqTiles *tiles)
{
    mq_vec_each (version, &tiles->versions) {
        mq_free(version->values);
        mq_free(version->labels);
    }
    mq_dict_free(&tiles->keys);
    mq_dict_free(&tiles->digests);
    mq_forest_free(&tiles->index);
    mq_vec_free(&tiles->tiles);
    mq_vec_free(&tiles->versions);
    mq_vec_free(&tiles->order);
    mq_vec_free(&tiles->found);
    mq_free(tiles->values);
}

/* Each row of tiles has cells of its own width in degrees, so that they are square everywhere. */
bool mq_tiles_locate(const MqTiles *tiles, MqPoint point, MqTileKey *key, MqLayout *layout)
{
    const MqSpace *space = &tiles->table->space;
    double height = tiles->cell_size / mq_space_scale(space, point).y;
    double row = floor(point.y / height / MQ_TILE_CELLS);
    double south = (row * MQ_TILE_CELLS - tiles->level) * height;
    double north = south + tiles->side * height;

    if (space->round && mq_max(-south, north) > MOST_LATITUDE)
        return false;

    double width =
        tiles->cell_size / mq_space_scale(space, (MqPoint){0, mq_max(0, mq_max(south, -north))}).x;
    double column = floor(point.x / width / MQ_TILE_CELLS);
    if (mq_max(fabs(column), fabs(row)) * MQ_TILE_CELLS > MOST_CELLS)
        return false;
    *key = (MqTileKey){(int64_t)column, (int64_t)row, 0};
    *layout = (MqLayout){{(column * MQ_TILE_CELLS - tiles->level) * width, south},
                         {width, height},
                         tiles->cell_size * M_SQRT1_2 * CELL_GIVE};
    return true;
}

static int cell_at(double coordinate, double corner, double size, int least, int most)
{
    return (int)mq_max(least, mq_min(floor((coordinate - corner) / size), most));
}

MqCells mq_cells_near(const MqSpace *space, const MqLayout *layout, MqCells within,
                      const MqZone *zone, double distance)
{
    MqBox boxes[2];
    MqPoint corner = layout->corner, cell = layout->cell;

    /* Where longitudes wrap, every cell is tried. */
    if (mq_space_cover(space, zone->geom, mq_zone_reach(zone) + distance, boxes) > 1 ||
        (space->round &&
         (corner.x + within.west * cell.x < -180 || corner.x + (within.east + 1) * cell.x > 180)))
        return within;
    return (MqCells){cell_at(boxes[0].min_x, corner.x, cell.x, within.west, within.east + 1),
                     cell_at(boxes[0].min_y, corner.y, cell.y, within.south, within.north + 1),
                     cell_at(boxes[0].max_x, corner.x, cell.x, within.west - 1, within.east),
                     cell_at(boxes[0].max_y, corner.y, cell.y, within.south - 1, within.north)};
}

typedef struct Survey {
    MqTiles *tiles;
    MqGuide *guide;
    const MqLayout *layout;
    double drift;
    int most; /* the greatest value */
} Survey;

static void note_speed(void *context, const MqBorder *border)
{
    Survey *survey = context;
    survey->drift = mq_max(survey->drift, mq_guide_course(survey->guide, border->anchor).speed);
}

static void lower_cells(const Survey *survey, const MqZone *zone, double margin)
{
    const MqTiles *tiles = survey->tiles;
    const MqSpace *space = &tiles->table->space;
    double radius = survey->layout->radius;
    MqCells cells =
        mq_cells_near(space, survey->layout, (MqCells){0, 0, tiles->side - 1, tiles->side - 1},
                      zone, margin + radius + survey->most * tiles->cell_size);
    bool inside;

    for (int row = cells.south; row <= cells.north; row++) {
        for (int column = cells.west; column <= cells.east; column++) {
            uint8_t *value = &tiles->values[row * tiles->side + column];
            if (*value == 0)
                continue;
            double limit = radius + (*value - 1) * tiles->cell_size;
            double clearance = mq_zone_clearance(
                space, zone, margin, mq_cell_center(survey->layout, column, row), limit, &inside);
            if (clearance < limit)
                *value =
                    clearance < radius ? 0 : (uint8_t)((clearance - radius) / tiles->cell_size + 1);
        }
    }
}

/* Members and others share a table, so both edges of a margin are borders in it. */
static void draw_border(void *context, const MqBorder *border)
{
    if (border->zone.distance == INFINITY)
        return;
    lower_cells(context, &border->zone, 0);
    if (border->margin > 0)
        lower_cells(context, &border->zone, border->margin);
}

static void spread_label(MqTiles *tiles, MqVersion *version, MqSlot first, uint16_t label)
{
    MqSlot side = (MqSlot)tiles->side;
    MqSlots *stack = &tiles->found;

    stack->count = 0;
    *mq_vec_push(&tiles->table->account, stack) = first;
    version->labels[first] = label;
    while (stack->count > 0) {
        MqSlot cell = stack->items[--stack->count];
        MqSlot next[] = {
            cell % side > 0 ? cell - 1 : cell, cell % side + 1 < side ? cell + 1 : cell,
            cell >= side ? cell - side : cell, cell + side < side * side ? cell + side : cell};
        for (int i = 0; i < 4; i++) {
            if (version->values[next[i]] > 0 && !version->labels[next[i]]) {
                version->labels[next[i]] = label;
                *mq_vec_push(&tiles->table->account, stack) = next[i];
            }
        }
    }
}

static void flush_oldest(MqTiles *tiles)
{
    MqSlot slot = tiles->order.items[tiles->oldest];
    MqVersion *version = mq_vec_at(&tiles->table->account, &tiles->versions, slot);

    mq_free(version->values);
    mq_free(version->labels);
    *version = (MqVersion){0};
    mq_dict_remove(&tiles->digests, slot);
}

/* Keeps the scratch table as a version, unless there is one like it. */
static uint64_t keep_version(MqTiles *tiles)
{
    MqAccount *account = &tiles->table->account;
    size_t cells = (size_t)tiles->side * tiles->side;
    uint64_t digest = mq_digest(0, tiles->values, cells) | 1;
    bool full = tiles->order.count == tiles->most_versions, added;

    if (mq_tiles_version(tiles, digest))
        return digest;
    if (full)
        flush_oldest(tiles);

    MqSlot slot = mq_dict_add(&tiles->digests, (MqBytes){(char *)&digest, sizeof digest}, &added);
    MqVersion *version = mq_vec_at(account, &tiles->versions, slot);
    *version = (MqVersion){digest, mq_alloc(account, cells), mq_alloc(account, 2 * cells)};
    memcpy(version->values, tiles->values, cells);
    for (MqSlot cell = 0; cell < cells; cell++)
        if (version->values[cell] > 0 && !version->labels[cell])
            spread_label(tiles, version, cell, (uint16_t)(cell + 1));
    if (full) {
        tiles->order.items[tiles->oldest] = slot;
        tiles->oldest = (tiles->oldest + 1) % tiles->most_versions;
    } else {
        *mq_vec_push(account, &tiles->order) = slot;
    }
    return digest;
}

const MqVersion *mq_tiles_version(const MqTiles *tiles, uint64_t digest)
{
    MqSlot slot = mq_dict_find(&tiles->digests, (MqBytes){(char *)&digest, sizeof digest});
    return slot ? &tiles->versions.items[slot] : NULL;
}

/* All that can bear on a table's values, with longitudes as the indexes have them. */
static MqBox surroundings(const MqTiles *tiles, const MqLayout *layout)
{
    MqBox box =
        mq_box_union(mq_box_of(mq_cell_center(layout, -CMQ_GRID_MOST_VALUE, -CMQ_GRID_MOST_VALUE)),
                     mq_box_of(mq_cell_center(layout, tiles->side + CMQ_GRID_MOST_VALUE,
                                              tiles->side + CMQ_GRID_MOST_VALUE)));

    if (tiles->table->space.round && mq_max(-box.min_x, box.max_x) > 180)
        return (MqBox){-180, box.min_y, 180, box.max_y};
    return box;
}

/* Tiles that no device is in any more are not worth finding, so now and then all are dropped. */
static void forget_tiles(MqTiles *tiles)
{
    mq_dict_free(&tiles->keys);
    mq_forest_free(&tiles->index);
    mq_vec_free(&tiles->tiles);
    tiles->keys = (MqDict){.account = &tiles->table->account};
    tiles->index = (MqForest){.account = &tiles->table->account};
    tiles->root = mq_rtree_new(&tiles->index);
}

MqTile mq_tiles_current(MqTiles *tiles, MqGuide *guide, MqSlot object, MqTileKey key,
                        const MqLayout *layout)
{
    MqTime now = mq_table_now(tiles->table);
    bool added;

    if (tiles->keys.count > 2 * tiles->table->present_count + 1024)
        forget_tiles(tiles);
    key.audience = mq_guide_audience(guide, object);

    MqSlot slot = mq_dict_add(&tiles->keys, (MqBytes){(char *)&key, sizeof key}, &added);
    MqTile *tile = mq_vec_at(&tiles->table->account, &tiles->tiles, slot);
    if (mq_tiles_version(tiles, tile->version) &&
        (tile->drift == 0 || now < mq_time_add(tile->made_at, tiles->shelf_life)))
        return *tile;

    /* A table that does not age needs only its borders. */
    Survey survey = {tiles, guide, layout, 0, 0};
    MqBox box = surroundings(tiles, layout);
    mq_borders_in(guide, object, box, note_speed, &survey);
    survey.most = survey.drift > 0 ? CMQ_GRID_MOST_VALUE : 1;
    memset(tiles->values, survey.most, (size_t)tiles->side * tiles->side);
    mq_borders_in(guide, object, box, draw_border, &survey);
    *tile = (MqTile){keep_version(tiles), now, survey.drift};
    if (!mq_forest_has(&tiles->index, slot))
        mq_rtree_insert(&tiles->index, tiles->root, slot, box);
    return *tile;
}

void mq_tiles_invalidate(MqTiles *tiles, MqBox box)
{
    tiles->found.count = 0;
    mq_rtree_search(&tiles->index, tiles->root, box, &tiles->found);
    mq_vec_each (slot, &tiles->found) {
        tiles->tiles.items[*slot].version = 0;
        mq_rtree_remove(&tiles->index, *slot);
    }
}
