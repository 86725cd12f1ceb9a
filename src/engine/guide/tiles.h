/*
 * The server's tables for the grid protocol. Space is cut into tiles, each made when a device first
 * needs it, so memory follows the devices and not the area that they span.
 */
#ifndef MQ_TILES_H
#define MQ_TILES_H

#include "engine/guide/protocol.h"

/* The cells along a tile's side. Its table has a rim of `level` more, so a window needs only it. */
#define MQ_TILE_CELLS 32

/* One state of a table, named by a digest of its cells, so that equal tables are kept once. */
typedef struct MqVersion {
    uint64_t digest;
    uint8_t *values;  /* 0 on a border; else the cell is more than value - 1 cells from any */
    uint16_t *labels; /* equal for cells joined without a border between them */
} MqVersion;

typedef struct MqTileKey {
    int64_t column, row;
    uint64_t audience;
} MqTileKey;

/* Where a table's cells lie, in the table's coordinates. */
typedef struct MqLayout {
    MqPoint corner, cell;
    double radius; /* from a cell's centre to its corners, in distance units */
} MqLayout;

typedef struct MqTile {
    uint64_t version; /* 0 once a border near it has changed */
    MqTime made_at;
    double drift; /* the speed of the fastest anchor near it */
} MqTile;

typedef struct MqTiles {
    MqTable *table;
    double cell_size;
    int level, side;
    MqTime shelf_life; /* of a tile's drift */

    MqDict keys;
    MQ_VEC(MqTile) tiles;
    MqForest index; /* of the tiles that are up to date */
    MqSlot root;

    MqDict digests;
    MQ_VEC(MqVersion) versions;
    MqSlots order; /* a ring of versions, oldest first from `oldest` */
    uint32_t oldest, most_versions;

    /* Scratch. */
    MqSlots found;
    uint8_t *values;
} MqTiles;

void mq_tiles_init(MqTiles *tiles, MqTable *table, double cell_size, int level, size_t memory);
void mq_tiles_free(MqTiles *tiles);

/* False where there are no tiles: at the poles, and too many cells from the origin. */
bool mq_tiles_locate(const MqTiles *tiles, MqPoint point, MqTileKey *key, MqLayout *layout);

/* The tile as it is now, for this object and all that the same anchors admit. */
MqTile mq_tiles_current(MqTiles *tiles, MqGuide *guide, MqSlot object, MqTileKey key,
                        const MqLayout *layout);

/* NULL once it has been flushed. Valid until the next tile is made. */
const MqVersion *mq_tiles_version(const MqTiles *tiles, uint64_t digest);

void mq_tiles_invalidate(MqTiles *tiles, MqBox box);

/* A range of cells, with both ends included. */
typedef struct MqCells {
    int west, south, east, north;
} MqCells;

/* Those of `within` that come within `distance` of a zone's geometry. */
MqCells mq_cells_near(const MqSpace *space, const MqLayout *layout, MqCells within,
                      const MqZone *zone, double distance);

static inline MqPoint mq_cell_center(const MqLayout *layout, int column, int row)
{
    return (MqPoint){layout->corner.x + (column + 0.5) * layout->cell.x,
                     layout->corner.y + (row + 0.5) * layout->cell.y};
}

/* Appends a square table: differences along a Hilbert curve, then run lengths, then Huffman. */
void mq_pack_cells(MqBuffer *out, const uint8_t *values, unsigned side);

#endif
