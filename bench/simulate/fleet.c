#include "fleet.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "device/wire.h"
#include "engine/geom/wkb.h"

/* The simulated clock starts in 2026, as Unix time. */
#define START (INT64_C(1767225600) * MQ_SECOND)

/* A report is counted as an id, two coordinates and a time. */
#define UPLINK_BYTES 26

/* In a grid's payload, what comes before its table. The last byte of that is the table's side. */
#define GRID_PREFIX (CMQ_HEAD_SIZE + CMQ_FRAME_SIZE + 7 * 4 + 1)

#define DESTINATION_KEY 1
#define PARITY_KEY 2

static uint64_t random_state;

static uint64_t mix(uint64_t bits)
{
    bits = (bits ^ (bits >> 31)) * UINT64_C(0x7fb5d329728ea185);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x81dadef4bc2dd44d);
    return bits ^ (bits >> 33);
}

void fleet_seed(uint64_t seed)
{
    random_state = mix(seed + 1);
}

double fleet_uniform(double low, double high)
{
    random_state += UINT64_C(0x9e3779b97f4a7c15);
    return low + (high - low) * (double)(mix(random_state) >> 11) * 0x1p-53;
}

static void require(bool condition, const char *problem)
{
    if (condition)
        return;
    (void)fprintf(stderr, "fleet: %s\n", problem);
    abort();
}

static double clock_seconds(void)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static MqTime now(const Fleet *fleet)
{
    return START + fleet->tick * fleet->tick_span;
}

static void refuse(const MqTable *table, MqBytes id, const char *reason)
{
    require(false, reason);
}

static bool passes_if_even(MqQuery *query, MqSide side, MqBytes id, MqBytes values)
{
    return values.size > 0 && values.data[values.size - 1] == 0;
}

static MqEngine *engine_new(const Fleet *fleet)
{
    MqEngine *engine = mq_engine_new((MqHost){.reject = refuse, .passes = passes_if_even});

    engine->now = now(fleet);
    for (int id = 1; id <= FLEET_TABLES; id++)
        mq_table_new(engine, id, fleet->table_settings)->timed = true;
    return engine;
}

Fleet *fleet_new(MqSettings table_settings, int units)
{
    static MqAccount fleets;
    Fleet *fleet = mq_alloc(&fleets, sizeof *fleet);

    *fleet = (Fleet){.table_settings = table_settings, .tick_span = MQ_SECOND, .period = 1};
    fleet->verdict_keys.account = &fleet->account;
    fleet->engines[GUIDED] = engine_new(fleet);
    fleet->engines[TRUE_POSITIONS] = engine_new(fleet);
    (void)mq_vec_at(&fleet->account, &fleet->units, (uint32_t)units - 1);
    return fleet;
}

void fleet_free(Fleet *fleet)
{
    mq_engine_free(fleet->engines[GUIDED]);
    mq_engine_free(fleet->engines[TRUE_POSITIONS]);
    mq_vec_each (message, &fleet->down.messages)
        mq_buffer_free(&message->payload);
    mq_vec_free(&fleet->up.messages);
    mq_vec_free(&fleet->down.messages);
    mq_vec_free(&fleet->units);
    mq_vec_free(&fleet->queries);
    mq_vec_free(&fleet->verdicts);
    mq_vec_free(&fleet->wrong);
    mq_dict_free(&fleet->verdict_keys);
    mq_free(fleet);
}

static void put_row(MqEngine *engine, int table, int id, MqFix fix)
{
    uint64_t key = mq_id_from_integer(id);

    fix.id = (MqBytes){(char *)&key, sizeof key};
    fix.has_id = true;
    mq_table_put(mq_engine_table(engine, table), &fix);
}

/* For filters, odd and even objects differ in a captured value. */
static void put_unit(const Fleet *fleet, int side, int id, MqPoint at, MqTime time)
{
    const char parity[] = {PARITY_KEY, 0, 0, 0, 1, (char)(id % 2)};

    put_row(fleet->engines[side], FLEET_OBJECTS, id,
            (MqFix){.form = MQ_FORM_POINT,
                    .point = at,
                    .values = fleet->values_of && side == GUIDED ? fleet->values_of(id)
                                                                 : (MqBytes){parity, sizeof parity},
                    .time = time,
                    .has_time = true});
}

void fleet_put(Fleet *fleet, int table, int id, MqFix fix)
{
    put_row(fleet->engines[GUIDED], table, id, fix);
    put_row(fleet->engines[TRUE_POSITIONS], table, id, fix);
}

void fleet_put_point(Fleet *fleet, int table, int id, MqPoint at, const MqPoint *destination)
{
    MqBuffer values = {.account = &fleet->account}, wkb = values;

    if (destination) {
        mq_wkb_write(&wkb, (MqGeom){*destination, NULL}, 0);
        mq_values_put(&values, DESTINATION_KEY, mq_buffer_bytes(&wkb));
    }
    fleet_put(fleet, table, id,
              (MqFix){.form = MQ_FORM_POINT, .point = at, .values = mq_buffer_bytes(&values)});
    mq_buffer_free(&values);
    mq_buffer_free(&wkb);
}

void fleet_delete(Fleet *fleet, int table, int id)
{
    uint64_t key = mq_id_from_integer(id);

    for (int side = GUIDED; side <= TRUE_POSITIONS; side++)
        mq_table_delete(mq_engine_table(fleet->engines[side], table),
                        (MqBytes){(char *)&key, sizeof key});
}

int fleet_watch(Fleet *fleet, MqSettings settings)
{
    bool guides = mq_setting_is(settings, "kind", "guide");

    *mq_vec_push(&fleet->account, &fleet->queries) = settings;
    for (int side = GUIDED; side <= (guides ? GUIDED : TRUE_POSITIONS); side++) {
        MqQuery *query = mq_query_new(fleet->engines[side], (int32_t)fleet->queries.count, settings,
                                      NULL, false);
        require(query && !query->failure, query ? query->failure : "no such kind of query");
        mq_query_start(query, MQ_CAUSE_INITIAL);
        mq_engine_settle(fleet->engines[side]);
        if (guides)
            fleet->guide = query;
    }
    return (int)fleet->queries.count;
}

static void clear_result(Fleet *fleet, int query, int side)
{
    mq_vec_each (verdict, &fleet->verdicts) {
        if (verdict->query == query) {
            verdict->ranks[side] = 0;
            *mq_vec_push(&fleet->account, &fleet->wrong) =
                (MqSlot)(verdict - fleet->verdicts.items);
        }
    }
}

void fleet_unwatch(Fleet *fleet, int id)
{
    for (int side = GUIDED; side <= TRUE_POSITIONS; side++) {
        MqQuery *query = mq_engine_query(fleet->engines[side], id);
        if (query == fleet->guide)
            fleet->guide = NULL;
        if (query)
            mq_query_free(query);
        mq_engine_settle(fleet->engines[side]);
        clear_result(fleet, id, side);
    }
    fleet->queries.items[id - 1] = NULL;
}

static void take_row(Fleet *fleet, int query, int side, const MqRow *row)
{
    int32_t key[] = {query, row->anchor.size ? (int32_t)mq_id_to_integer(row->anchor) : 0,
                     (int32_t)mq_id_to_integer(row->object)};
    bool added;
    MqSlot slot = mq_dict_add(&fleet->verdict_keys, (MqBytes){(char *)key, sizeof key}, &added);
    Verdict *verdict = mq_vec_at(&fleet->account, &fleet->verdicts, slot);

    if (added)
        *verdict = (Verdict){key[0], key[1], key[2], {0, 0}};
    require((verdict->ranks[side] == 0) == (row->event == MQ_ENTER),
            "an event does not fit its result");
    verdict->ranks[side] = row->event == MQ_EXIT ? 0 : row->rank + !row->rank;
    *mq_vec_push(&fleet->account, &fleet->wrong) = slot;
    if (row->event != MQ_RANK && row->reason.cause != MQ_CAUSE_INITIAL) {
        fleet->tally.events[side]++;
        fleet->tally.event_digests[side] +=
            mix(mix(mix(mix(key[0] + 8 * (uint64_t)row->event) + key[1]) + key[2]) + fleet->tick);
    }
}

static void take_changes(Fleet *fleet, int side)
{
    mq_vec_each (each, &fleet->engines[side]->queries) {
        MqQuery *query = *each;
        if (!query)
            continue;
        require(!query->failure, query->failure);
        mq_buffer_clear(&query->journal);
        if (query == fleet->guide)
            continue;
        MqReader reader = mq_reader(mq_buffer_bytes(&query->output));
        for (MqRow row; mq_row_read(&reader, &row);) {
            if (row.event == MQ_LIST_BEGIN)
                clear_result(fleet, query->id, side);
            else if (row.event == MQ_ENTER || row.event == MQ_EXIT || row.event == MQ_RANK)
                take_row(fleet, query->id, side, &row);
        }
        mq_buffer_clear(&query->output);
    }
}

static int compare_slots(const void *a, const void *b)
{
    return (*(const MqSlot *)a > *(const MqSlot *)b) - (*(const MqSlot *)a < *(const MqSlot *)b);
}

/* Keeps the verdicts that differ, and counts the anchors that have any. */
static void compare_results(Fleet *fleet)
{
    MqDict anchors = {.account = &fleet->account};
    uint32_t kept = 0;
    bool added;

    if (fleet->wrong.count > 1)
        qsort(fleet->wrong.items, fleet->wrong.count, sizeof(MqSlot), compare_slots);
    mq_vec_each (slot, &fleet->wrong) {
        const Verdict *verdict = &fleet->verdicts.items[*slot];
        if (verdict->ranks[0] == verdict->ranks[1] ||
            (kept > 0 && fleet->wrong.items[kept - 1] == *slot))
            continue;
        fleet->wrong.items[kept++] = *slot;
        mq_dict_add(&anchors, (MqBytes){(const char *)verdict, 2 * sizeof(int32_t)}, &added);
    }
    fleet->wrong.count = kept;
    fleet->tally.wrong_results += anchors.count;
    fleet->tally.broken_promises += fleet->is_right ? !fleet->is_right(fleet) : anchors.count;
    mq_dict_free(&anchors);
    mq_vec_each (query, &fleet->engines[TRUE_POSITIONS]->queries)
        fleet->tally.results += *query ? (*query)->anchor_count : 0;
}

static bool must_report(const Fleet *fleet, Unit *unit)
{
    if (fleet->guide)
        return cmq_device_must_report(&unit->device, unit->at.x, unit->at.y, now(fleet) / 1000);
    return unit->reported_tick == 0 ||
           (fleet->tick - unit->reported_tick >= fleet->period &&
            !(fleet->only_if_moved && mq_point_equal(unit->at, unit->reported)));
}

static void poll_unit(Fleet *fleet, int index)
{
    Unit *unit = &fleet->units.items[index];

    if (!unit->on || !must_report(fleet, unit))
        return;
    unit->reported = unit->at;
    unit->reported_tick = fleet->tick;
    fleet->tally.uplinks++;
    fleet->tally.bytes += UPLINK_BYTES;
    *mq_vec_push(&fleet->account, &fleet->up.messages) =
        (Message){fleet->tick + fleet->latency, index, unit->at, now(fleet), {0}};
}

/* Valid until the link next changes. */
static Message *arrival(const Fleet *fleet, Link *link)
{
    if (link->next < link->messages.count && link->messages.items[link->next].due <= fleet->tick)
        return &link->messages.items[link->next++];
    if (link->next > 0) {
        link->messages.count -= link->next;
        memmove(link->messages.items, link->messages.items + link->next,
                link->messages.count * sizeof(Message));
        link->next = 0;
    }
    return NULL;
}

static void serve(Fleet *fleet)
{
    MqEngine *engine = fleet->engines[GUIDED];
    double began = clock_seconds();

    for (const Message *report; (report = arrival(fleet, &fleet->up));)
        put_unit(fleet, GUIDED, report->unit, report->at, report->time);
    mq_engine_step(engine, false);
    mq_engine_advance(engine, now(fleet));
    fleet->tally.seconds += clock_seconds() - began;
}

static void post(Fleet *fleet, int unit, const MqLetter *letter)
{
    Message *message = mq_vec_push(&fleet->account, &fleet->down.messages);
    const uint8_t *payload = (const uint8_t *)letter->payload.data;
    Tally *tally = &fleet->tally;

    *message = (Message){
        .due = fleet->tick + fleet->latency, .unit = unit, .payload.account = &fleet->account};
    mq_put(&message->payload, payload, letter->payload.size);
    tally->downlinks++;
    tally->probes += letter->probe;
    tally->bytes += (int64_t)letter->payload.size;
    if (letter->payload.size > tally->largest_payload)
        tally->largest_payload = letter->payload.size;
    if (payload[1] == CMQ_FORM_GRID) {
        tally->cells += (int64_t)payload[GRID_PREFIX - 1] * payload[GRID_PREFIX - 1];
        tally->cell_bytes += (int64_t)letter->payload.size - GRID_PREFIX - CMQ_CHECK_SIZE;
    }
}

/* As in the mailbox, only the last letter for each device is seen. */
static void post_letters(Fleet *fleet)
{
    MqBytes output = mq_buffer_bytes(&fleet->guide->output);
    MqLetter letter;
    uint32_t count = 0;

    for (MqReader reader = mq_reader(output); mq_letter_read(&reader, &letter);)
        if (!letter.withdraws_all)
            fleet->units.items[mq_id_to_integer(letter.object)].letter = ++count;
    count = 0;
    for (MqReader reader = mq_reader(output); mq_letter_read(&reader, &letter);) {
        int unit = (int)mq_id_to_integer(letter.object);
        if (!letter.withdraws_all && fleet->units.items[unit].letter == ++count &&
            !letter.withdrawn)
            post(fleet, unit, &letter);
    }
    mq_buffer_clear(&fleet->guide->output);
}

static void deliver_letters(Fleet *fleet)
{
    for (Message *message; (message = arrival(fleet, &fleet->down));) {
        CmqDevice *device = &fleet->units.items[message->unit].device;
        require(cmq_device_take(device, message->payload.data, message->payload.size) == CMQ_TAKEN,
                "a device refused its payload");
        mq_buffer_free(&message->payload);
        poll_unit(fleet, message->unit);
    }
}

void fleet_begin(Fleet *fleet)
{
    fleet->tick++;
    fleet->engines[GUIDED]->now = fleet->engines[TRUE_POSITIONS]->now = now(fleet);
}

static void follow_true_positions(Fleet *fleet)
{
    MqEngine *engine = fleet->engines[TRUE_POSITIONS];

    for (uint32_t i = 0; i < fleet->units.count; i++)
        if (fleet->units.items[i].on)
            put_unit(fleet, TRUE_POSITIONS, (int)i, fleet->units.items[i].at, now(fleet));
    mq_engine_step(engine, false);
    mq_engine_advance(engine, now(fleet));
    take_changes(fleet, TRUE_POSITIONS);
}

/* With no latency, probes and their answers go to and fro within the tick. */
void fleet_end(Fleet *fleet)
{
    follow_true_positions(fleet);
    deliver_letters(fleet);
    for (uint32_t i = 0; i < fleet->units.count; i++)
        poll_unit(fleet, (int)i);
    do {
        serve(fleet);
        if (fleet->guide)
            post_letters(fleet);
        deliver_letters(fleet);
    } while (fleet->up.messages.count > 0 && fleet->latency == 0);
    take_changes(fleet, GUIDED);
    compare_results(fleet);
}

static void restore_table(void *table, MqBytes piece)
{
    require(mq_table_restore(table, piece), "a table's state is broken");
}

static void restore_query(void *query, MqBytes piece)
{
    require(mq_query_restore(query, piece), "a query's state is broken");
}

void fleet_restart(Fleet *fleet)
{
    MqEngine *old = fleet->engines[GUIDED], *engine = engine_new(fleet);
    MqSink sink = {.write = restore_table, .piece.account = &fleet->account};

    for (int id = 1; id <= FLEET_TABLES; id++) {
        sink.context = mq_engine_table(engine, id);
        mq_table_save(mq_engine_table(old, id), true, &sink);
    }
    sink.write = restore_query;
    for (int32_t id = 1; id <= (int32_t)fleet->queries.count; id++) {
        if (!fleet->queries.items[id - 1])
            continue;
        MqQuery *query = mq_query_new(engine, id, fleet->queries.items[id - 1], NULL, true);
        sink.context = query;
        mq_query_save(mq_engine_query(old, id), true, &sink);
        mq_query_start(query, MQ_CAUSE_NONE);
    }
    mq_engine_settle(engine);
    mq_buffer_free(&sink.piece);
    mq_engine_free(old);
    fleet->engines[GUIDED] = engine;
    fleet->guide = mq_engine_table(engine, FLEET_OBJECTS)->guide;
}
