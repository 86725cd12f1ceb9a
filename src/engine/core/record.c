#include "engine/core/record.h"

enum {
    FORM_BITS = 3,
    HAS_ID = 4,
    HAS_TIME = 8,
    HAS_VALUES = 16,
    ARRIVES = 32
};

void mq_fix_write(MqBuffer *out, const MqFix *fix)
{
    mq_put_u8(out, MQ_RECORD_FIX | fix->form | (fix->has_id ? HAS_ID : 0) |
                       (fix->has_time ? HAS_TIME : 0) | (fix->values.size ? HAS_VALUES : 0) |
                       (fix->arrives ? ARRIVES : 0));
    if (fix->has_id)
        mq_put_bytes(out, fix->id);
    if (fix->has_time)
        mq_put_i64(out, fix->time);
    if (fix->form == MQ_FORM_POINT)
        mq_put(out, &fix->point, sizeof fix->point);
    else if (fix->form == MQ_FORM_WKB)
        mq_put_bytes(out, fix->wkb);
    else if (fix->form == MQ_FORM_WRONG_SRID)
        mq_put_u32(out, (uint32_t)fix->srid);
    if (fix->values.size)
        mq_put_bytes(out, fix->values);
}

static void read_fix(MqReader *in, uint8_t bits, MqFix *fix)
{
    *fix = (MqFix){.form = bits & FORM_BITS,
                   .has_id = bits & HAS_ID,
                   .has_time = bits & HAS_TIME,
                   .arrives = bits & ARRIVES};
    if (fix->has_id)
        fix->id = mq_get_bytes(in);
    if (fix->has_time)
        fix->time = mq_get_i64(in);
    if (fix->form == MQ_FORM_POINT) {
        fix->point.x = mq_get_f64(in);
        fix->point.y = mq_get_f64(in);
    } else if (fix->form == MQ_FORM_WKB) {
        fix->wkb = mq_get_bytes(in);
    } else if (fix->form == MQ_FORM_WRONG_SRID) {
        fix->srid = (int32_t)mq_get_u32(in);
    }
    if (bits & HAS_VALUES)
        fix->values = mq_get_bytes(in);
}

void mq_record_write(MqBuffer *out, const MqRecord *record)
{
    if (record->type == MQ_RECORD_FIX) {
        mq_fix_write(out, &record->fix);
        return;
    }
    mq_put_u8(out, (uint8_t)record->type);
    if (record->type == MQ_RECORD_TABLE || record->type == MQ_RECORD_SHARD ||
        record->type == MQ_RECORD_CHANGES)
        mq_put_u32(out, (uint32_t)record->id);
    if (record->type == MQ_RECORD_STEP || record->type == MQ_RECORD_ADVANCE)
        mq_put_i64(out, record->time);
    else if (record->type == MQ_RECORD_DELETE)
        mq_put_bytes(out, record->fix.id);
    else if (record->type == MQ_RECORD_LOAD_BEGIN)
        mq_put_u8(out, (uint8_t)record->load);
    else if (record->type == MQ_RECORD_ORDER || record->type == MQ_RECORD_CHANGES)
        mq_put_bytes(out, record->text);
}

bool mq_record_read(MqReader *in, MqRecord *record)
{
    if (!mq_reader_more(in))
        return false;

    uint8_t type = mq_get_u8(in);
    record->type = type & MQ_RECORD_FIX ? MQ_RECORD_FIX : type;
    switch (record->type) {
    case MQ_RECORD_FIX:
        read_fix(in, type, &record->fix);
        break;
    case MQ_RECORD_STEP:
    case MQ_RECORD_ADVANCE:
        record->time = mq_get_i64(in);
        break;
    case MQ_RECORD_TABLE:
    case MQ_RECORD_SHARD:
        record->id = (int32_t)mq_get_u32(in);
        break;
    case MQ_RECORD_DELETE:
        record->fix.id = mq_get_bytes(in);
        break;
    case MQ_RECORD_LOAD_BEGIN:
        record->load = mq_get_u8(in) == MQ_LOAD_VALUES ? MQ_LOAD_VALUES : MQ_LOAD_ROWS;
        break;
    case MQ_RECORD_CHANGES:
        record->id = (int32_t)mq_get_u32(in);
        record->text = mq_get_bytes(in);
        break;
    case MQ_RECORD_ORDER:
        record->text = mq_get_bytes(in);
        break;
    case MQ_RECORD_TRUNCATE:
    case MQ_RECORD_LOAD_END:
        break;
    default:
        in->broken = true;
    }
    return !in->broken;
}
