/* Takes fixes into a table: judges each, and notes how its object stood before the step. */
#include <stdio.h>

#include "engine/core/layer.h"
#include "engine/engine.h"
#include "engine/geom/wkb.h"
#include "engine/roads/roads.h"

/* So many rejected fixes that agree with each other overrule the position that we held. */
#define AGREEING_FIXES 3

/* Expired objects whose newest time is kept, so that a file sent twice does not bring them back. */
#define LEAST_GRAVES 4096

static MqTouch *touch_object(MqTable *table, MqSlot slot, MqCause cause, MqTime at)
{
    MqObject *object = mq_object(table, slot);
    MqTouch *touch = mq_object_touch(table, slot);

    if (!touch) {
        touch = mq_vec_push(&table->account, &table->touches);
        *touch = (MqTouch){
            .object = slot,
            .values = object->values,
            .geom = mq_geom_share(mq_object_geom(table, slot)),
            .present = object->present,
        };
        object->touch = table->touches.count;
        if (object->values)
            table->value_sets.items[object->values].references++;
    }
    touch->reason = (MqReason){table->load ? MQ_CAUSE_REFRESH : cause, at};
    touch->gone = false;
    mq_object_mark_unsaved(table, slot);
    return touch;
}

/* A bulk write often goes through the rows in the order in which they were first seen. */
static MqSlot find_object(MqTable *table, MqBytes id)
{
    MqSlot slot = table->last_written + 1;

    if (slot >= table->objects.count || !mq_object(table, slot)->known ||
        !mq_bytes_equal(mq_object_id(table, slot), id))
        slot = mq_dict_find(&table->ids, id);
    table->last_written = slot;
    return slot;
}

static const char *time_problem(const MqTable *table, const MqFix *fix)
{
    if (!fix->has_time)
        return table->history ? "the time is NULL" : NULL;
    if (fix->time == MQ_DAWN || fix->time == MQ_NEVER)
        return "the time is infinite";
    if (fix->time > mq_time_add(table->engine->now, table->max_clock_skew))
        return "the time is more than max_clock_skew ahead of the server's clock";
    return NULL;
}

typedef enum Verdict {
    PLACED,
    NOWHERE,
    REJECTED
} Verdict;

static Verdict reject(MqTable *table, const MqFix *fix, const char *reason)
{
    mq_table_reject(table, fix->has_id ? fix->id : (MqBytes){0}, reason);
    return REJECTED;
}

/* On PLACED, the caller gets a reference to the geometry. */
static Verdict judge(MqTable *table, const MqFix *fix, MqGeom *geom)
{
    const char *problem = time_problem(table, fix);
    char text[80];

    *geom = (MqGeom){fix->point, NULL};
    if (problem)
        return reject(table, fix, problem);
    if (fix->form == MQ_FORM_NONE)
        return NOWHERE;
    if (fix->form == MQ_FORM_WRONG_SRID) {
        (void)snprintf(text, sizeof text, "SRID %d is not the table's SRID %d", fix->srid,
                       table->srid);
        return reject(table, fix, text);
    }
    if (fix->form == MQ_FORM_WKB) {
        MqWkbStatus status = mq_wkb_read(&table->account, fix->wkb, geom);
        if (status != MQ_WKB_OK)
            return status == MQ_WKB_EMPTY ? NOWHERE : reject(table, fix, mq_wkb_problem(status));
    }
    problem = mq_space_problem(&table->space, *geom);
    if (!problem)
        return PLACED;
    mq_geom_release(*geom);
    return reject(table, fix, problem);
}

static bool within_speed(const MqTable *table, MqPoint from, MqTime since, MqPoint to, MqTime time)
{
    double seconds = fabs((double)time - (double)since) / MQ_SECOND;
    return mq_space_distance(&table->space, from, to) <= table->max_speed * seconds;
}

/* Whether to believe a fix. Sets `jumped` when later fixes have overruled the position held. */
static bool plausible(MqTable *table, MqSlot slot, MqPoint at, MqTime time, bool *jumped)
{
    if (table->max_speed == INFINITY || !slot || !mq_object(table, slot)->present)
        return true;

    const MqObject *object = mq_object(table, slot);
    if (!within_speed(table, object->at, object->time, at, time)) {
        MqSuspect *suspect = mq_vec_at(&table->account, &table->suspects, slot);
        if (suspect->count == 0 || time > suspect->time) {
            bool agrees =
                suspect->count > 0 && within_speed(table, suspect->at, suspect->time, at, time);
            *suspect = (MqSuspect){at, time, agrees ? suspect->count + 1 : 1};
            mq_object_mark_unsaved(table, slot);
        }
        if (suspect->count < AGREEING_FIXES)
            return false;
        *jumped = true;
    }
    if (slot < table->suspects.count)
        table->suspects.items[slot].count = 0;
    return true;
}

static void stamp(MqTable *table, MqSlot slot, MqTime time)
{
    mq_object(table, slot)->time = time;
    mq_object_mark_unsaved(table, slot);
    mq_object_arm_expiry(table, slot);
    if (time > table->clock)
        table->clock = time;
}

/* The usual fix: a known point that stays in its safe region, of which no query need hear. */
static bool put_safely(MqTable *table, MqSlot slot, const MqFix *fix, MqTime time)
{
    MqObject *object = mq_object(table, slot);

    if (fix->form != MQ_FORM_POINT || !mq_region_holds(&table->safety, &object->region, fix->point))
        return false;
    if (object->touch || table->load || table->anchored.count > 0 || table->observers > 0 ||
        table->max_speed < INFINITY || (fix->arrives && !table->history) ||
        time_problem(table, fix) || !mq_bytes_equal(fix->values, mq_object_values(table, slot)))
        return false;
    if (table->expire_after > 0 && time < object->time)
        return false;
    object->at = fix->point;
    stamp(table, slot, time);
    mq_vec_each (layer, &table->watch.layers)
        mq_layer_follow(*layer, slot);
    table->counters.safe_region_hits++;
    return true;
}

static void put_values(MqTable *table, MqSlot slot, const MqFix *fix)
{
    if (mq_bytes_equal(fix->values, mq_object_values(table, slot)))
        return;
    if (!mq_object(table, slot)->touch)
        touch_object(table, slot, MQ_CAUSE_FILTER, mq_table_now(table));
    mq_object_set_values(table, slot, fix->values);
}

static MqTouch *touch_for(MqTable *table, MqSlot slot, const MqFix *fix, MqTime time)
{
    const MqObject *object = mq_object(table, slot);
    const MqTouch *earlier = mq_object_touch(table, slot);
    bool was_present = earlier ? earlier->present : object->present;
    bool is_new =
        !was_present && (fix->arrives || (earlier && earlier->reason.cause == MQ_CAUSE_INSERT));
    MqTouch *touch = touch_object(table, slot, is_new ? MQ_CAUSE_INSERT : MQ_CAUSE_MOVE, time);

    put_values(table, slot, fix);
    return touch;
}

static void put_position(MqTable *table, MqSlot slot, const MqFix *fix, MqGeom geom, MqTime time)
{
    const MqObject *object = mq_object(table, slot);

    /* Reading a row again is no sign of life. */
    if (table->load && !fix->has_time && object->present &&
        mq_geom_equal(geom, mq_object_geom(table, slot)))
        time = object->time;
    touch_for(table, slot, fix, time);
    mq_object_set_geom(table, slot, geom);
    mq_object_set_present(table, slot, true);
    stamp(table, slot, time);
}

/* A row whose own time has already run out stays expired, however often it is saved. */
static bool already_expired(const MqTable *table, const MqFix *fix)
{
    return !table->history && fix->has_time && table->expire_after > 0 &&
           (!table->data_clock || table->clock != MQ_DAWN) &&
           mq_time_add(fix->time, table->expire_after) <= mq_table_now(table);
}

static void put_absence(MqTable *table, MqSlot slot, const MqFix *fix, MqCause cause, MqTime time)
{
    MqTouch *touch = touch_for(table, slot, fix, time);

    if (!table->load)
        touch->reason.cause = cause;
    touch->gone = cause == MQ_CAUSE_EXPIRE;
    mq_object_set_present(table, slot, false);
}

static void put_judged(MqTable *table, MqSlot slot, const MqFix *fix, MqTime time)
{
    MqGeom geom;
    Verdict verdict = judge(table, fix, &geom);
    bool jumped = table->load != MQ_LOAD_NONE;

    if (verdict == PLACED && already_expired(table, fix)) {
        mq_geom_release(geom);
        put_absence(table, slot, fix, MQ_CAUSE_EXPIRE, time);
    } else if (verdict == PLACED && !plausible(table, slot, geom.at, time, &jumped)) {
        mq_geom_release(geom);
        reject(table, fix, "the jump is faster than max_speed");
        if (!table->history)
            put_values(table, slot, fix);
    } else if (verdict == PLACED) {
        slot = slot ? slot : mq_object_add(table, fix->id);
        put_position(table, slot, fix, geom, time);
        mq_object_touch(table, slot)->jumped |= jumped;
    } else if (!table->history) {
        put_absence(table, slot, fix, verdict == REJECTED ? MQ_CAUSE_INVALID : MQ_CAUSE_MOVE,
                    time_problem(table, fix) ? mq_table_now(table) : time);
    }
}

/* With one row an object, a row is known even while it has no position. */
static MqSlot enter_row(MqTable *table, MqSlot slot, const MqFix *fix, MqTime time)
{
    if (!slot) {
        slot = mq_object_add(table, fix->id);
    } else if (fix->arrives && !table->load) {
        const MqTouch *touch = mq_object_touch(table, slot);
        if (!touch || !touch->gone)
            touch_object(table, slot, MQ_CAUSE_MOVE, time)->duplicates++;
    }
    mq_object(table, slot)->loaded = table->load != MQ_LOAD_NONE;
    return slot;
}

static bool is_late(const MqTable *table, MqSlot slot, const MqFix *fix)
{
    if (!table->history || !slot || !fix->has_time || fix->time == MQ_DAWN)
        return false;

    const MqObject *object = mq_object(table, slot);
    return fix->time < object->time ||
           (fix->time == object->time && !(table->load && object->present));
}

void mq_table_put(MqTable *table, const MqFix *fix)
{
    bool usable = fix->has_id && fix->id.size <= MQ_MAX_ID_BYTES;
    MqSlot slot = usable ? find_object(table, fix->id) : 0;
    MqTime time = fix->has_time ? fix->time : mq_table_now(table);

    table->header_unsaved = true;
    table->counters.fixes += !table->load;
    if (table->roads && mq_roads_put(table, fix))
        return;
    if (table->load == MQ_LOAD_VALUES) {
        if (slot)
            put_values(table, slot, fix);
    } else if (!usable) {
        reject(table, fix, fix->has_id ? "the id is longer than 1000 bytes" : "the id is NULL");
    } else if (is_late(table, slot, fix)) {
        table->counters.late += !table->load;
    } else if (!slot || !put_safely(table, slot, fix, time)) {
        put_judged(table, table->history ? slot : enter_row(table, slot, fix, time), fix, time);
    }
}

static void take_off(MqTable *table, MqSlot slot, MqCause cause, MqTime at)
{
    MqTouch *touch = touch_object(table, slot, cause, at);

    touch->gone = true;
    touch->duplicates = 0;
    mq_object_set_present(table, slot, false);
}

void mq_table_delete(MqTable *table, MqBytes id)
{
    MqSlot slot = find_object(table, id);
    MqTouch *touch = slot ? mq_object_touch(table, slot) : NULL;

    mq_roads_delete(table, id);
    if (touch && touch->duplicates > 0)
        touch->duplicates--;
    else if (slot)
        take_off(table, slot, MQ_CAUSE_DELETE, mq_table_now(table));
}

void mq_table_truncate(MqTable *table)
{
    mq_roads_truncate(table);
    for (MqSlot slot = 1; slot < table->objects.count; slot++)
        if (mq_object(table, slot)->known)
            take_off(table, slot, MQ_CAUSE_DELETE, mq_table_now(table));
}

void mq_table_begin_load(MqTable *table, MqLoad load)
{
    table->load = load;
}

void mq_table_end_load(MqTable *table)
{
    mq_roads_end_load(table);
    for (MqSlot slot = 1; slot < table->objects.count; slot++) {
        MqObject *object = mq_object(table, slot);
        if (object->known && !object->loaded && table->load == MQ_LOAD_ROWS && !table->history)
            take_off(table, slot, MQ_CAUSE_REFRESH, mq_table_now(table));
        object->loaded = false;
    }
    table->safety.stale = true;
    table->load = MQ_LOAD_NONE;
}

void mq_table_expire(MqTable *table, MqSlot slot, MqTime due)
{
    take_off(table, slot, MQ_CAUSE_EXPIRE, due);
    if (!table->history)
        return;
    mq_object_touch(table, slot)->gone = false;
    mq_timers_set(&table->graves, slot, mq_object(table, slot)->time);
    while (table->graves.heap.count > LEAST_GRAVES + table->present_count / 2)
        take_off(table, mq_timers_pop(&table->graves, MQ_NEVER), MQ_CAUSE_EXPIRE, due);
}
