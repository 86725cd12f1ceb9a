/* A guide's stored state: what each device holds. Timers are worked out again when it starts. */
#include "engine/guide/state.h"

enum {
    RECORD_COUNTERS = 'C',
    RECORD_DEVICE = 'D'
};

/* A distance or a speed. Rounding down takes 0 a hair below itself. */
static float get_amount(MqReader *in, float most)
{
    uint32_t bits = mq_get_u32(in);
    float value;

    memcpy(&value, &bits, sizeof value);
    in->broken |= !(value >= -FLT_MIN && value <= most);
    return value;
}

void mq_guide_journal_counters(MqGuide *guide)
{
    MqBuffer *out = &guide->query->journal;
    size_t begun = mq_journal_begin(guide->query);

    mq_put_u8(out, RECORD_COUNTERS);
    mq_put_i64(out, guide->counters.seq);
    mq_put_i64(out, guide->counters.probes);
    mq_put_i64(out, guide->counters.timeouts);
    mq_put_i64(out, guide->counters.speeding);
    mq_put_i64(out, guide->last_issue);
    mq_put_i64(out, guide->expire_after);
    mq_journal_end(guide->query, begun);
    guide->counters_unsaved = false;
}

static void restore_counters(MqGuide *guide, MqReader *in)
{
    guide->counters.seq = mq_get_count(in);
    guide->counters.probes = mq_get_count(in);
    guide->counters.timeouts = mq_get_count(in);
    guide->counters.speeding = mq_get_count(in);
    guide->last_issue = mq_get_i64(in);
    guide->expire_after = mq_get_i64(in);
}

static void put_guidance(MqBuffer *out, const MqGuidance *guidance)
{
    mq_put(out, &guidance->origin, sizeof guidance->origin);
    mq_put_i64(out, guidance->issued_at);
    mq_put_i64(out, guidance->report_by);
    mq_put_f32(out, guidance->extent);
    mq_put_f32(out, guidance->core);
    mq_put_f32(out, guidance->drift);
    mq_put_u8(out, guidance->form);
    mq_put_u8(out, guidance->protocol);
}

static void get_guidance(MqReader *in, const MqSpace *space, MqGuidance *guidance)
{
    guidance->origin.x = mq_get_f64(in);
    guidance->origin.y = mq_get_f64(in);
    guidance->issued_at = mq_get_i64(in);
    guidance->report_by = mq_get_i64(in);
    guidance->extent = get_amount(in, FLT_MAX);
    guidance->core = get_amount(in, FLT_MAX);
    guidance->drift = get_amount(in, FLT_MAX);
    guidance->form = mq_get_u8(in);
    guidance->protocol = mq_get_u8(in);
    in->broken |= !mq_protocol(guidance->protocol) || guidance->form >= CMQ_FORM_COUNT ||
                  mq_space_problem(space, (MqGeom){guidance->origin, NULL});
}

void mq_guide_journal(MqGuide *guide, MqSlot object)
{
    const MqDevice *device = mq_device(guide, object);
    MqBuffer *out = &guide->query->journal;
    size_t begun = mq_journal_begin(guide->query);

    mq_put_u8(out, RECORD_DEVICE);
    mq_put_bytes(out, mq_object_id(guide->table, object));
    mq_put_u8(out, device->standing);
    put_guidance(out, &device->guidance);
    mq_put_i64(out, (int64_t)device->digest);
    mq_put_i64(out, device->stamp);
    mq_put_i64(out, device->fixed_at);
    mq_put_f32(out, device->pace);
    mq_put_f32(out, device->start_speed);
    mq_put_bytes(out, (MqBytes){device->memo, device->memo_size});
    if (device->standing == MQ_AWAITED)
        mq_put_i64(out, device->deadline);
    mq_journal_end(guide->query, begun);
}

static void restore_device(MqGuide *guide, MqSlot object, MqReader *in)
{
    MqDevice *device = mq_device(guide, object);
    uint8_t standing = mq_get_u8(in);

    get_guidance(in, &guide->table->space, &device->guidance);
    device->digest = (uint64_t)mq_get_i64(in);
    device->stamp = mq_get_i64(in);
    device->fixed_at = mq_get_i64(in);
    device->pace = get_amount(in, FLT_MAX);
    device->start_speed = get_amount(in, INFINITY);
    mq_device_set_memo(guide, device, mq_get_bytes(in));
    if (standing == MQ_AWAITED)
        device->deadline = mq_get_i64(in);
    in->broken |= standing > MQ_SILENT;
    mq_guide_set_standing(guide, object, in->broken ? MQ_UNGUIDED : standing);
}

void mq_guide_journal_all(MqQuery *query)
{
    MqGuide *guide = query->state;

    mq_guide_journal_counters(guide);
    for (MqSlot object = 1; object < guide->devices.count; object++)
        if (guide->devices.items[object].standing != MQ_UNGUIDED)
            mq_guide_journal(guide, object);
}

/* The records of an object that has since gone are passed over. */
void mq_guide_restore(MqQuery *query, MqReader *record)
{
    MqGuide *guide = query->state;
    uint8_t type = mq_get_u8(record);

    if (type == RECORD_COUNTERS) {
        restore_counters(guide, record);
    } else if (type == RECORD_DEVICE) {
        MqSlot object = mq_dict_find(&guide->table->ids, mq_get_bytes(record));
        if (object)
            restore_device(guide, object, record);
    } else {
        record->broken = true;
    }
}
