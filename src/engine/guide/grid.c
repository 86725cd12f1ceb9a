/*
 * The device holds a window of the server's table, and ages it by the speed of the anchors near it.
 * The server keeps no window: the memo names the version and the cells that it was cut from.
 */
#include "engine/guide/tiles.h"

#define DEFAULT_LEVEL 10
#define MOST_LEVEL 31 /* the widest window that CMQ_GRID_MOST_SIDE allows */
#define DEFAULT_TABLE_MEMORY (32 << 20)

/* With no cell_size, a cell is as wide as a device can go in so many min_intervals. */
#define CELL_INTERVALS 2

/* A tile's drift is measured again after so many min_intervals, in case its anchors have stopped.
 */
#define DRIFT_INTERVALS 16

/* Few anchors come straight at a device, and renewing those tables is cheaper than ageing all fast.
 */
#define DRIFT_SHARE 0.6

typedef struct Memo {
    uint64_t version;
    uint16_t label; /* of the cells on the fix's side of every border */
    uint8_t level;
    uint8_t most; /* the greatest value in the window */
    uint32_t unused;
} Memo;

typedef struct Window {
    MqTileKey key;
    MqLayout layout;
    int column, row; /* of the origin, in the tile's table */
} Window;

static void init(MqQuery *query, void *state, const MqBounds *bounds, MqSettings settings)
{
    MqTiles *tiles = state;
    double stride = bounds->speed * (double)bounds->min_interval / MQ_SECOND;
    double level = mq_setting_number(settings, "level", DEFAULT_LEVEL);

    mq_tiles_init(tiles, query->objects,
                  mq_setting_number(settings, "cell_size", CELL_INTERVALS * stride),
                  (int)mq_max(1, mq_min(level, MOST_LEVEL)),
                  (size_t)mq_setting_number(settings, "table_memory", DEFAULT_TABLE_MEMORY));
    tiles->shelf_life = (MqTime)mq_min(1e18, DRIFT_INTERVALS * (double)bounds->min_interval);
    if (!(tiles->cell_size > 0 && tiles->cell_size < FLT_MAX))
        query->failure = "the cell_size is out of range";
}

static bool locate(const MqTiles *tiles, MqPoint origin, Window *window)
{
    const MqLayout *layout = &window->layout;

    if (!mq_tiles_locate(tiles, origin, &window->key, &window->layout))
        return false;

    double last = tiles->level + MQ_TILE_CELLS - 1;
    window->column =
        (int)mq_max(tiles->level, mq_min((origin.x - layout->corner.x) / layout->cell.x, last));
    window->row =
        (int)mq_max(tiles->level, mq_min((origin.y - layout->corner.y) / layout->cell.y, last));
    return true;
}

static MqCells cells_of(const Window *window, int level)
{
    return (MqCells){window->column - level, window->row - level, window->column + level,
                     window->row + level};
}

/* The label of the fix's own cell or, on a border, of a neighbour whose centre is on its side. */
static uint16_t label_for(const MqPlan *plan, const Window *window, const MqVersion *version,
                          double clearance)
{
    const MqTiles *tiles = plan->state;
    MqCells cells = cells_of(window, 1);
    uint16_t label = version->labels[window->row * tiles->side + window->column];

    for (int row = cells.south; row <= cells.north; row++) {
        for (int column = cells.west; column <= cells.east && !label; column++) {
            MqPoint center =
                mq_frame_local(&plan->frame, mq_cell_center(&window->layout, column, row));
            if (hypot(center.x, center.y) < clearance + window->layout.radius * M_SQRT1_2 * 0.95)
                label = version->labels[row * tiles->side + column];
        }
    }
    return label;
}

/* Cells beyond a border count as border, so a device cannot step over one between two looks. */
static void put_window(MqPlan *plan, const Window *window, const MqVersion *version, Memo *memo)
{
    const MqTiles *tiles = plan->state;
    MqCells cells = cells_of(window, memo->level);
    MqPoint cell = window->layout.cell,
            first = mq_cell_center(&window->layout, cells.west, cells.south);
    MqPoint corner =
        mq_frame_local(&plan->frame, (MqPoint){first.x - cell.x / 2, first.y - cell.y / 2});
    uint8_t values[CMQ_GRID_MOST_SIDE * CMQ_GRID_MOST_SIDE], *value = values;

    memo->most = 0;
    for (int row = cells.south; row <= cells.north; row++) {
        for (int at = row * tiles->side + cells.west; at <= row * tiles->side + cells.east; at++) {
            *value = version->labels[at] == memo->label ? version->values[at] : 0;
            memo->most = *value > memo->most ? *value : memo->most;
            value++;
        }
    }
    plan->body->size = 0;
    mq_put_f32(plan->body, plan->guidance.drift);
    mq_put_f32(plan->body, plan->guidance.core);
    mq_put_f32(plan->body, mq_float_below(tiles->cell_size));
    mq_put_f32(plan->body, (float)corner.x);
    mq_put_f32(plan->body, (float)corner.y);
    mq_put_f32(plan->body, (float)(cell.x * plan->frame.scale.x));
    mq_put_f32(plan->body, (float)(cell.y * plan->frame.scale.y));
    mq_put_u8(plan->body, (uint8_t)(2 * memo->level + 1));
    mq_pack_cells(plan->body, values, 2U * memo->level + 1);
}

typedef struct Nearest {
    double clearance;
    bool contends;
} Nearest;

static void note_nearest(void *context, const MqBorder *border)
{
    Nearest *nearest = context;

    nearest->clearance = mq_min(nearest->clearance, border->clearance);
    nearest->contends |= border->contends;
}

static double window_extent(const MqTiles *tiles, int level)
{
    return (level + 1) * tiles->cell_size * M_SQRT2;
}

/* Fills the body with the largest window that the horizon and the payload allow. */
static bool fit_window(MqPlan *plan, const Window *window, const MqVersion *version, Memo *memo)
{
    const MqTiles *tiles = plan->state;

    for (memo->level = (uint8_t)tiles->level; memo->level > 0; memo->level -= 1 + memo->level / 8) {
        if (window_extent(tiles, memo->level) > plan->horizon)
            continue;
        put_window(plan, window, version, memo);
        if (plan->body->size <= plan->bounds->max_body)
            return true;
    }
    return false;
}

/* A table says nothing of the order within a ranking, so there the device gets a circle. */
static void plan_grid(MqPlan *plan)
{
    MqTiles *tiles = plan->state;
    Nearest nearest = {plan->horizon, false};
    Window window;

    mq_borders_visit(plan->guide, plan->object, &nearest.clearance, note_nearest, &nearest);
    if (nearest.contends || nearest.clearance == 0 || !locate(tiles, plan->frame.origin, &window)) {
        mq_plan_circle(plan, nearest.clearance);
        return;
    }

    MqTile tile = mq_tiles_current(tiles, plan->guide, plan->object, window.key, &window.layout);
    const MqVersion *version = mq_tiles_version(tiles, tile.version);
    Memo memo = {tile.version, label_for(plan, &window, version, nearest.clearance), 0, 0, 0};
    double drift = DRIFT_SHARE * tile.drift;
    double ageing = drift * (double)plan->bounds->min_interval / MQ_SECOND;

    plan->guidance.form = CMQ_FORM_GRID;
    plan->guidance.drift = (float)mq_min(drift, FLT_MAX);
    plan->guidance.core = mq_float_below(nearest.clearance);
    if ((ageing > 0 || !memo.label) && mq_plan_is_cramped(plan, nearest.clearance - 2 * ageing)) {
        mq_plan_moves(plan);
    } else if (!fit_window(plan, &window, version, &memo)) {
        mq_plan_circle(plan, nearest.clearance);
    } else {
        plan->guidance.extent =
            (float)mq_max(plan->guidance.core, window_extent(tiles, memo.level));
        mq_put(plan->memo, &memo, sizeof memo);
    }
}

/* Whether each cell in which the device may still be silent is wholly on the fix's side. */
static bool cells_keep_side(const MqHeld *held, const MqBorder *border, const Window *window,
                            const Memo *memo, double aged)
{
    const MqTiles *tiles = held->state;
    const MqSpace *space = &held->table->space;
    const MqVersion *version = mq_tiles_version(tiles, memo->version);
    MqCells cells = cells_of(window, memo->level);
    double radius = window->layout.radius;
    bool inside;

    if (!border->inside)
        cells = mq_cells_near(space, &window->layout, cells, &border->zone, border->margin);
    for (int row = cells.south; row <= cells.north; row++) {
        for (int column = cells.west; column <= cells.east; column++) {
            int at = row * tiles->side + column;
            if (!version)
                return false;
            if (!version->values[at] || version->labels[at] != memo->label ||
                (version->values[at] - 1) * tiles->cell_size < aged)
                continue;
            if (mq_zone_clearance(space, &border->zone, border->margin,
                                  mq_cell_center(&window->layout, column, row), radius,
                                  &inside) < radius ||
                inside != border->inside)
                return false;
        }
    }
    return true;
}

/* The paper's QurIns: a new or fast anchor is harmless where the window has already aged to zero.
 */
static bool covers(const MqHeld *held, const MqBorder *border)
{
    const MqGuidance *guidance = held->guidance;
    MqTiles *tiles = held->state;
    double aged =
        guidance->drift * mq_max(0, ((double)held->now - (double)guidance->issued_at) / MQ_SECOND);
    double offset = mq_space_distance(&held->table->space, guidance->origin,
                                      mq_object(held->table, held->object)->at);
    Window window;
    Memo memo;

    if (held->memo.size != sizeof memo ||
        (guidance->core > aged && guidance->core - aged + offset > border->clearance))
        return false;
    memcpy(&memo, held->memo.data, sizeof memo);
    if ((memo.most - 1) * tiles->cell_size < aged)
        return true;
    if (memo.level > tiles->level || !locate(tiles, guidance->origin, &window))
        return false;

    /* A version that was flushed comes back if its tile is still the same. */
    if (!mq_tiles_version(tiles, memo.version))
        mq_tiles_current(tiles, held->guide, held->object, window.key, &window.layout);
    return cells_keep_side(held, border, &window, &memo, aged);
}

/* A table does not depend on where the device is, so a new one can go out with no fix. */
static bool renews(const MqPlan *plan)
{
    return plan->guidance.form == CMQ_FORM_GRID;
}

static void changed(void *state, MqBox box)
{
    mq_tiles_invalidate(state, box);
}

static void free_tiles(void *state)
{
    mq_tiles_free(state);
}

const MqProtocol mq_grid_protocol = {
    .name = "grid",
    .state_size = sizeof(MqTiles),
    .needs_speed = true,
    .init = init,
    .free = free_tiles,
    .plan = plan_grid,
    .covers = covers,
    .renews = renews,
    .changed = changed,
};
