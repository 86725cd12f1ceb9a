/* The other columns of a row that queries need: filter inputs, tenants and distances. */
#include "engine/core/table.h"

void mq_values_put(MqBuffer *values, uint32_t key, MqBytes value)
{
    mq_put_u32(values, key);
    mq_put_bytes(values, value);
}

bool mq_values_find(MqBytes values, uint32_t key, MqBytes *value)
{
    for (MqReader reader = mq_reader(values); mq_reader_more(&reader);) {
        bool wanted = mq_get_u32(&reader) == key;
        MqBytes bytes = mq_get_bytes(&reader);
        if (wanted && !reader.broken) {
            *value = bytes;
            return true;
        }
    }
    return false;
}

bool mq_values_number(MqBytes values, uint32_t key, double *number)
{
    MqBytes value;

    if (!mq_values_find(values, key, &value) || value.size != sizeof *number)
        return false;
    memcpy(number, value.data, sizeof *number);
    return true;
}

MqBytes mq_table_values(const MqTable *table, MqSlot set)
{
    return set ? mq_dict_key(&table->value_keys, set) : (MqBytes){0};
}

void mq_table_release_values(MqTable *table, MqSlot set)
{
    if (set && --table->value_sets.items[set].references == 0)
        mq_dict_remove(&table->value_keys, set);
}

void mq_object_set_values(MqTable *table, MqSlot slot, MqBytes values)
{
    MqSlot before = mq_object(table, slot)->values;
    MqSlot set = 0;

    if (values.size > 0) {
        bool added;
        set = mq_dict_add(&table->value_keys, values, &added);
        MqValueSet *shared = mq_vec_at(&table->account, &table->value_sets, set);
        if (added)
            shared->serial = ++table->value_serial;
        shared->references++;
    }
    mq_object(table, slot)->values = set;
    mq_table_release_values(table, before);
}
