/* Open addressing with linear probing. Removal shifts entries back, so churn leaves no debris. */
#include "engine/base/dict.h"

static uint64_t mix(uint64_t value)
{
    value = (value ^ (value >> 32)) * UINT64_C(0xd6e8feb86659fd93);
    value = (value ^ (value >> 32)) * UINT64_C(0xd6e8feb86659fd93);
    return value ^ (value >> 32);
}

static uint32_t hash_bytes(MqBytes key)
{
    uint64_t hash = key.size;
    uint64_t word = 0;
    size_t done = 0;

    for (; done + 8 <= key.size; done += 8) {
        memcpy(&word, key.data + done, 8);
        hash = mix(hash ^ word);
    }
    if (done < key.size) {
        word = 0;
        memcpy(&word, key.data + done, key.size - done);
        hash = mix(hash ^ word);
    }
    return (uint32_t)hash;
}

/* The bucket that holds the key, or the empty one where it belongs. */
static MqBucket *probe(const MqDict *dict, MqBytes key, uint32_t hash)
{
    for (uint32_t i = hash & dict->mask;; i = (i + 1) & dict->mask) {
        MqBucket *bucket = &dict->buckets[i];
        if (!bucket->slot ||
            (bucket->hash == hash && mq_bytes_equal(mq_dict_key(dict, bucket->slot), key)))
            return bucket;
    }
}

static void double_buckets(MqDict *dict)
{
    uint32_t mask = dict->buckets ? dict->mask * 2 + 1 : 7;
    MqBucket *buckets = mq_alloc(dict->account, ((size_t)mask + 1) * sizeof *buckets);

    for (size_t old = 0; dict->buckets && old <= dict->mask; old++) {
        if (!dict->buckets[old].slot)
            continue;
        uint32_t i = dict->buckets[old].hash & mask;
        while (buckets[i].slot)
            i = (i + 1) & mask;
        buckets[i] = dict->buckets[old];
    }
    mq_free(dict->buckets);
    dict->buckets = buckets;
    dict->mask = mask;
}

MqSlot mq_dict_find(const MqDict *dict, MqBytes key)
{
    return dict->count > 0 ? probe(dict, key, hash_bytes(key))->slot : 0;
}

MqSlot mq_dict_add(MqDict *dict, MqBytes key, bool *added)
{
    if (dict->count >= dict->mask / 4 * 3)
        double_buckets(dict);

    uint32_t hash = hash_bytes(key);
    MqBucket *bucket = probe(dict, key, hash);
    *added = !bucket->slot;
    if (bucket->slot)
        return bucket->slot;

    MqKey stored = {.size = (uint32_t)key.size};
    if (key.size > sizeof stored.text)
        stored.heap = memcpy(mq_resize(dict->account, NULL, key.size), key.data, key.size);
    else if (key.size > 0)
        memcpy(stored.text, key.data, key.size);
    *bucket = (MqBucket){hash, mq_pool_take(&dict->pool)};
    *mq_vec_at(dict->account, &dict->keys, bucket->slot) = stored;
    dict->count++;
    return bucket->slot;
}

static void free_key(MqKey *key)
{
    if (key->size > sizeof key->text)
        mq_free(key->heap);
    key->size = 0;
}

void mq_dict_remove(MqDict *dict, MqSlot slot)
{
    MqBytes key = mq_dict_key(dict, slot);
    uint32_t hole = (uint32_t)(probe(dict, key, hash_bytes(key)) - dict->buckets);

    for (uint32_t i = (hole + 1) & dict->mask; dict->buckets[i].slot; i = (i + 1) & dict->mask) {
        if (((i - dict->buckets[i].hash) & dict->mask) >= ((i - hole) & dict->mask)) {
            dict->buckets[hole] = dict->buckets[i];
            hole = i;
        }
    }
    dict->buckets[hole].slot = 0;
    free_key(&dict->keys.items[slot]);
    mq_pool_give(dict->account, &dict->pool, slot);
    dict->count--;
}

void mq_dict_free(MqDict *dict)
{
    mq_vec_each (key, &dict->keys)
        free_key(key);
    mq_vec_free(&dict->keys);
    mq_vec_free(&dict->pool.spare);
    mq_free(dict->buckets);
    *dict = (MqDict){.account = dict->account};
}
