/* The dictionary, the timers and the R-tree, against plain arrays. */
#include <stdio.h>

#include "engine/base/rtree.h"
#include "support/rig.h"

#define ITEMS 3000

static void the_dictionary_finds_what_it_holds(void **state)
{
    static MqSlot slots[ITEMS];
    MqDict dict = {.account = &rig_account};
    char text[40];

    for (int turn = 0; turn < 50 * ITEMS; turn++) {
        int n = rig_below(ITEMS);
        MqBytes key = {text, n ? (size_t)snprintf(text, sizeof text, "%0*d", n % 20, n) : 0};
        bool added;

        assert_int_equal(mq_dict_find(&dict, key), slots[n]);
        if (slots[n] && rig_below(2)) {
            mq_dict_remove(&dict, slots[n]);
            slots[n] = 0;
            continue;
        }
        MqSlot slot = mq_dict_add(&dict, key, &added);
        assert_true(added ? !slots[n] : slot == slots[n]);
        assert_true(mq_bytes_equal(mq_dict_key(&dict, slot), key) && slot <= ITEMS);
        slots[n] = slot;
    }
    mq_dict_free(&dict);
    assert_int_equal(rig_account.bytes, 0);
}

static void timers_come_in_order(void **state)
{
    static MqTime dues[ITEMS];
    MqTimers timers = {.account = &rig_account};
    MqTime last = 0;

    for (int turn = 0; turn < 10 * ITEMS; turn++) {
        MqSlot slot = 1 + (MqSlot)rig_below(ITEMS - 1);
        dues[slot] = rig_below(4) ? 1 + rig_below(500) : 0;
        mq_timers_set(&timers, slot, dues[slot] ? dues[slot] : MQ_NEVER);
    }
    for (MqSlot slot; (slot = mq_timers_pop(&timers, 400)); dues[slot] = 0) {
        assert_in_range(dues[slot], last ? last : 1, 400);
        last = dues[slot];
    }
    for (MqSlot slot = 1; slot < ITEMS; slot++)
        assert_true(dues[slot] ? dues[slot] > 400 && mq_timers_get(&timers, slot) == dues[slot]
                               : mq_timers_get(&timers, slot) == MQ_NEVER);
    mq_timers_free(&timers);
}

/* Many on one spot, most small, and some without end. */
static MqBox random_box(void)
{
    int sort = rig_below(100);
    MqPoint at = {sort < 30 ? 50 : rig_below(100), sort < 30 ? 50 : rig_below(100)};
    double size = sort == 99 ? INFINITY : sort > 80 ? rig_below(5) : 0;

    return mq_box_pad(mq_box_of(at), size, size);
}

static void check_search(const MqForest *forest, const MqSlot roots[2], const MqBox *boxes)
{
    MqBox window = mq_box_pad(random_box(), 3, 3);
    MqSlots found = {0};
    uint32_t expected = 0;
    MqSlot tree = (MqSlot)rig_below(2);

    mq_rtree_search(forest, roots[tree], window, &found);
    for (MqSlot item = 2 - tree; item < ITEMS; item += 2) {
        MqPoint gap = mq_box_gap(boxes[item], window);
        expected += mq_forest_has(forest, item) && gap.x == 0 && gap.y == 0;
    }
    assert_int_equal(found.count, expected);
    mq_vec_each (item, &found) {
        MqPoint gap = mq_box_gap(boxes[*item], window);
        assert_true(*item % 2 == tree && gap.x == 0 && gap.y == 0);
    }
    mq_vec_free(&found);
}

static void trees_find_what_they_hold(void **state)
{
    static MqBox boxes[ITEMS];
    MqForest forest = {.account = &rig_account};
    MqSlot roots[2] = {mq_rtree_new(&forest), mq_rtree_new(&forest)};

    for (int turn = 0; turn < 30 * ITEMS; turn++) {
        MqSlot item = 1 + (MqSlot)rig_below(ITEMS - 1);
        bool emptying = turn / (10 * ITEMS) == 1;

        boxes[item] = random_box();
        if (mq_forest_has(&forest, item) && (emptying || rig_below(5) == 0))
            mq_rtree_remove(&forest, item);
        else if (mq_forest_has(&forest, item))
            mq_rtree_move(&forest, item, boxes[item]);
        else if (!emptying)
            mq_rtree_insert(&forest, roots[item % 2], item, boxes[item]);
        if (turn % 100 == 0)
            check_search(&forest, roots, boxes);
    }
    mq_forest_free(&forest);
    assert_int_equal(rig_account.bytes, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_dictionary_finds_what_it_holds),
        cmocka_unit_test(timers_come_in_order),
        cmocka_unit_test(trees_find_what_they_hold),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
