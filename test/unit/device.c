/* The device library by itself: its rules, and what it does with bad payloads. */
#include "device/cmq_device.h"
#include "engine/guide/guide.h"
#include "engine/guide/tiles.h"
#include "support/rig.h"

#define NOW INT64_C(1767225600000)

typedef struct Payload {
    uint8_t bytes[CMQ_DEVICE_CAPACITY];
    size_t size;
} Payload;

/* What a real guide sends to a device that is at (x 0) at `time`, near a fence. */
static Payload payload_for(const char *protocol, double x, int64_t time)
{
    MqEngine *engine = rig_engine();
    MqTable *table = mq_table_new(engine, 1, SETTINGS("expire_after", "1000"));
    Payload payload;
    MqLetter letter;

    engine->now = time * 1000;
    rig_put(table, 1, (MqPoint){x, 0});
    mq_engine_step(engine, false);
    rig_query(engine, 1,
              SETTINGS("kind", "within", "objects", "1", "literal",
                       rig_hex("POLYGON((100 -50, 200 -50, 200 50, 100 50, 100 -50))")));

    MqQuery *guide = rig_query(
        engine, 2,
        SETTINGS("kind", "guide", "objects", "1", "protocol", protocol, "speed_bound", "10"));
    MqReader reader = mq_reader(mq_buffer_bytes(&guide->output));
    assert_true(mq_letter_read(&reader, &letter) && letter.withdraws_all);
    assert_true(mq_letter_read(&reader, &letter));
    payload.size = letter.payload.size;
    memcpy(payload.bytes, letter.payload.data, payload.size);
    rig_finish(engine);
    return payload;
}

static void seal(Payload *payload)
{
    uint32_t check = cmq_crc32(payload->bytes, payload->size - CMQ_CHECK_SIZE);
    memcpy(payload->bytes + payload->size - CMQ_CHECK_SIZE, &check, sizeof check);
}

static CmqDevice guided_by(const Payload *payload)
{
    CmqDevice device = {0};

    assert_true(cmq_device_must_report(&device, 0, 0, NOW));
    assert_int_equal(cmq_device_take(&device, payload->bytes, payload->size), CMQ_TAKEN);
    assert_false(cmq_device_must_report(&device, 1, 1, NOW + 1000));
    assert_false(cmq_device_is_waiting(&device));
    return device;
}

static const char *const protocols[] = {"interval", "circle", "rectangle", "grid", "fences", NULL};

static void the_check_is_the_usual_crc(void **state)
{
    assert_int_equal(cmq_crc32((const uint8_t *)"123456789", 9), 0xcbf43926);
}

static void it_reports_until_it_is_guided(void **state)
{
    Payload first = payload_for("circle", 0, NOW), second = payload_for("circle", 150, NOW + 20000);
    CmqDevice device = guided_by(&first);

    assert_true(cmq_device_must_report(&device, 150, 0, NOW + 20000));
    assert_false(cmq_device_must_report(&device, 150, 0, NOW + 20999));

    /* Back in its circle, and sent it again, it must still undo what it told the server. */
    assert_int_equal(cmq_device_take(&device, first.bytes, first.size), CMQ_TAKEN);
    assert_true(cmq_device_must_report(&device, 0, 0, NOW + 21000));
    assert_true(cmq_device_must_report(&device, 151, 0, NOW + 22000));
    assert_true(cmq_device_is_waiting(&device));
    assert_int_equal(cmq_device_take(&device, second.bytes, second.size), CMQ_TAKEN);
    assert_false(cmq_device_must_report(&device, 152, 0, NOW + 23000));

    assert_int_equal(cmq_device_take(&device, first.bytes, first.size), CMQ_STALE);
    assert_true(cmq_device_must_report(&device, 152, 0, NOW + 24000));
}

static void it_never_falls_silent(void **state)
{
    for (const char *const *name = protocols; *name; name++) {
        Payload payload = payload_for(*name, 0, NOW);
        CmqDevice device = guided_by(&payload);
        assert_true(cmq_device_must_report(&device, 1, 1, NOW + 900000));
        device = guided_by(&payload);
        assert_true(cmq_device_must_report(&device, 1, 1, 0));
        device = guided_by(&payload);
        assert_true(cmq_device_must_report(&device, NAN, 0, NOW + 15000));
        device = guided_by(&payload);
        assert_true(cmq_device_must_report(&device, 150, 0, NOW + 15000));
    }
}

static void assert_refused(const CmqDevice *guided, const Payload *payload)
{
    CmqDevice device = *guided;

    assert_int_equal(cmq_device_take(&device, payload->bytes, payload->size), CMQ_UNUSABLE);
    assert_true(cmq_device_must_report(&device, 1, 1, NOW + 2000));
    assert_true(cmq_device_must_report(&device, 1, 1, NOW + 3000));
    assert_true(cmq_device_is_waiting(&device));
}

static void damage_makes_it_report(void **state)
{
    for (const char *const *name = protocols; *name; name++) {
        Payload whole = payload_for(*name, 0, NOW), bad = whole;
        CmqDevice device = guided_by(&whole);
        for (bad.size = 0; bad.size < whole.size; bad.size++)
            assert_refused(&device, &bad);
        for (size_t bit = 0; bit < 8 * whole.size; bit++) {
            bad = whole;
            bad.bytes[bit / 8] ^= 1 << bit % 8;
            assert_refused(&device, &bad);
        }
        for (int at = 0; at < 2; at++) {
            bad = whole;
            bad.bytes[at] = 99; /* a later version, and then a later form */
            seal(&bad);
            assert_refused(&device, &bad);
        }
        assert_int_equal(cmq_device_take(&device, NULL, 100), CMQ_UNUSABLE);
        assert_int_equal(cmq_device_take(&device, whole.bytes, SIZE_MAX), CMQ_UNUSABLE);
    }
}

/* The sanitizers judge these. Whatever its body says, report_by still holds. */
static void nonsense_with_a_good_check_is_survived(void **state)
{
    rig_seed(3);
    for (const char *const *name = protocols + 1; *name; name++) {
        Payload whole = payload_for(*name, 0, NOW);
        CmqDevice guided = guided_by(&whole);
        for (int run = 0; run < 3000; run++) {
            Payload bad = whole;
            CmqDevice device = guided;
            if (run % 4 == 0)
                bad.size = CMQ_HEAD_SIZE + CMQ_CHECK_SIZE + rig_below(200);
            for (size_t at = CMQ_HEAD_SIZE; at < bad.size; at++)
                if (at >= whole.size || rig_below(20) == 0)
                    bad.bytes[at] = (uint8_t)rig_below(256);
            seal(&bad);
            assert_int_equal(cmq_device_take(&device, bad.bytes, bad.size), CMQ_TAKEN);
            cmq_device_must_report(&device, rig_uniform(-200, 200), rig_uniform(-200, 200),
                                   NOW + 2000);
            assert_true(cmq_device_must_report(&device, 1, 1, NOW + 900000));
        }
    }
}

static void packed_tables_read_back(void **state)
{
    uint8_t values[CMQ_GRID_MOST_SIDE * CMQ_GRID_MOST_SIDE];

    rig_seed(4);
    for (unsigned run = 0; run < 128; run++) {
        unsigned side = 1 + run / 2, rarity = 1 + run % 7 * run;
        MqBuffer packed = {.account = &rig_account};
        for (unsigned i = 0; i < side * side; i++)
            values[i] =
                rig_below((int)rarity) ? run % 2 * 7 : (uint8_t)rig_below(CMQ_GRID_MOST_VALUE + 1);
        mq_pack_cells(&packed, values, side);
        for (int i = 0; i < 12; i++) {
            unsigned cell = i == 0 ? side * side - 1 : (unsigned)rig_below((int)(side * side));
            CmqReader reader = {(uint8_t *)packed.data, (uint8_t *)packed.data + packed.size,
                                false};
            assert_int_equal(cmq_grid_value(&reader, side, cell % side, cell / side), values[cell]);
            assert_false(reader.broken);
        }
        mq_buffer_free(&packed);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_check_is_the_usual_crc),
        cmocka_unit_test(it_reports_until_it_is_guided),
        cmocka_unit_test(it_never_falls_silent),
        cmocka_unit_test(damage_makes_it_report),
        cmocka_unit_test(nonsense_with_a_good_check_is_survived),
        cmocka_unit_test(packed_tables_read_back),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
