/* Wraps guidance in its envelope, and writes and reads the rows that go to the mailbox. */
#include "engine/guide/state.h"

#define MILLISECOND 1000
#define LATEST_TIME ((INT64_C(1) << 48) - 1)

enum {
    WITHDRAWN = 1,
    PROBE = 2,
    HAS_CIRCLE = 4,
    HAS_REGION = 8,
    WITHDRAWS_ALL = 16
};

void mq_put_f32(MqBuffer *out, float value)
{
    mq_put(out, &value, sizeof value);
}

void mq_put_varint(MqBuffer *out, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        mq_put_u8(out, (uint8_t)(value | 0x80));
    mq_put_u8(out, (uint8_t)value);
}

void mq_put_signed(MqBuffer *out, int64_t value)
{
    mq_put_varint(out, value < 0 ? (uint64_t)(-(value + 1)) * 2 + 1 : (uint64_t)value * 2);
}

/* Unix milliseconds in six bytes. 0 means never. */
static void put_time(const MqGuide *guide, MqBuffer *out, MqTime time)
{
    int64_t unix_time = mq_time_add(time, guide->epoch) / MILLISECOND;
    int64_t sent = unix_time > LATEST_TIME ? 0 : unix_time < 1 ? 1 : unix_time;

    mq_put(out, &sent, 6);
}

/* A device orders letters by their time, so that must not run backwards with the clock. */
MqTime mq_letter_time(const MqGuide *guide)
{
    return mq_guide_now(guide) > guide->last_issue ? mq_guide_now(guide) : guide->last_issue;
}

static MqBytes seal(MqGuide *guide, const MqLetter *letter, CmqForm form, const MqPlan *plan)
{
    MqBuffer *out = &guide->payload;

    out->size = 0;
    mq_put_u8(out, CMQ_WIRE_VERSION);
    mq_put_u8(out, form);
    mq_put_u32(out, (uint32_t)letter->seq);
    put_time(guide, out, letter->issued_at);
    mq_put_u32(
        out, (uint32_t)mq_min(UINT32_MAX, floor((double)guide->bounds.min_interval / MILLISECOND)));
    put_time(guide, out, letter->report_by);
    if (form >= CMQ_FORM_CIRCLE) {
        mq_put(out, &plan->frame.origin, sizeof plan->frame.origin);
        mq_put_f32(out, (float)plan->frame.scale.x);
        mq_put_f32(out, (float)plan->frame.scale.y);
        mq_put(out, plan->body->data, plan->body->size);
    }
    mq_put_u32(out, cmq_crc32((const uint8_t *)out->data, out->size));
    return mq_buffer_bytes(out);
}

static void write_letter(MqGuide *guide, const MqLetter *letter, uint8_t protocol)
{
    MqBuffer *out = &guide->query->output;
    size_t before = out->size;

    mq_put_u8(out, (letter->withdrawn ? WITHDRAWN : 0) | (letter->probe ? PROBE : 0) |
                       (letter->has_circle ? HAS_CIRCLE : 0) |
                       (letter->has_region ? HAS_REGION : 0));
    mq_put_bytes(out, letter->object);
    if (!letter->withdrawn) {
        mq_put_u8(out, protocol);
        mq_put_i64(out, letter->seq);
        mq_put_i64(out, letter->issued_at);
        mq_put_i64(out, letter->report_by);
        mq_put_bytes(out, letter->payload);
    }
    if (letter->has_circle) {
        mq_put(out, &letter->center, sizeof letter->center);
        mq_put_f64(out, letter->radius);
    }
    if (letter->has_region)
        mq_put(out, &letter->region, sizeof letter->region);
    guide->table->engine->output_bytes += out->size - before;
}

static MqPoint get_point(MqReader *reader)
{
    double x = mq_get_f64(reader);
    return (MqPoint){x, mq_get_f64(reader)};
}

bool mq_letter_read(MqReader *reader, MqLetter *letter)
{
    if (!mq_reader_more(reader))
        return false;

    uint8_t bits = mq_get_u8(reader);
    *letter = (MqLetter){.object = mq_get_bytes(reader),
                         .withdrawn = bits & WITHDRAWN,
                         .withdraws_all = bits & WITHDRAWS_ALL,
                         .probe = bits & PROBE,
                         .has_circle = bits & HAS_CIRCLE,
                         .has_region = bits & HAS_REGION};
    if (!letter->withdrawn && !letter->withdraws_all) {
        const MqProtocol *protocol = mq_protocol(mq_get_u8(reader));
        reader->broken |= !protocol;
        letter->protocol = protocol ? protocol->name : NULL;
        letter->seq = mq_get_i64(reader);
        letter->issued_at = mq_get_i64(reader);
        letter->report_by = mq_get_i64(reader);
        letter->payload = mq_get_bytes(reader);
    }
    if (letter->has_circle) {
        letter->center = get_point(reader);
        letter->radius = mq_get_f64(reader);
    }
    if (letter->has_region) {
        MqPoint least = get_point(reader);
        letter->region = mq_box_union(mq_box_of(least), mq_box_of(get_point(reader)));
    }
    return !reader->broken;
}

static MqLetter next_letter(MqGuide *guide, MqSlot object)
{
    guide->last_issue = mq_letter_time(guide);
    guide->counters_unsaved = true;
    return (MqLetter){.object = mq_object_id(guide->table, object),
                      .seq = ++guide->counters.seq,
                      .issued_at = guide->last_issue};
}

void mq_letter_send(MqGuide *guide, const MqPlan *plan)
{
    const MqGuidance *guidance = &plan->guidance;
    MqLetter letter = next_letter(guide, plan->object);

    letter.report_by = guidance->report_by;
    letter.has_circle = guidance->drift == 0 && guidance->form != CMQ_FORM_CROSSINGS &&
                        !mq_protocol(guidance->protocol)->predicts;
    letter.center = guidance->origin;
    letter.radius = guidance->core;
    letter.has_region = guidance->form == CMQ_FORM_RECTANGLE;
    if (letter.has_region) {
        MqBox region = plan->region;
        letter.region = mq_box_union(
            mq_box_of(mq_frame_point(&plan->frame, (MqPoint){region.min_x, region.min_y})),
            mq_box_of(mq_frame_point(&plan->frame, (MqPoint){region.max_x, region.max_y})));
    }
    letter.payload = seal(guide, &letter, guidance->form, plan);
    write_letter(guide, &letter, guidance->protocol);
}

/* It replaces the device's guidance, so the answer must be followed by more. */
void mq_letter_probe(MqGuide *guide, MqSlot object)
{
    MqDevice *device = mq_device(guide, object);
    MqLetter letter = next_letter(guide, object);

    if (device->standing != MQ_AWAITED)
        device->guidance.protocol = (uint8_t)mq_guide_protocol(guide);
    device->digest = 0;
    letter.probe = true;
    letter.report_by = letter.issued_at;
    letter.payload = seal(guide, &letter, CMQ_FORM_PROBE, NULL);
    write_letter(guide, &letter, device->guidance.protocol);
}

void mq_letter_withdraw(MqGuide *guide, MqSlot object)
{
    write_letter(guide,
                 &(MqLetter){.object = mq_object_id(guide->table, object), .withdrawn = true}, 0);
}

void mq_letter_withdraw_all(MqGuide *guide)
{
    mq_put_u8(&guide->query->output, WITHDRAWS_ALL);
    mq_put_bytes(&guide->query->output, (MqBytes){0});
}
