/* Gives each distinct byte string a small slot number, which indexes the caller's own arrays. */
#ifndef MQ_DICT_H
#define MQ_DICT_H

#include "engine/base/bytes.h"

/* Keys of up to 8 bytes, integer ids among them, need no allocation. */
typedef struct __attribute__((packed, aligned(4))) MqKey {
    union {
        char text[8];
        char *heap;
    };
    uint32_t size;
} MqKey;

typedef struct MqBucket {
    uint32_t hash;
    MqSlot slot;
} MqBucket;

/* Zeroed but for its account, a dictionary is empty. */
typedef struct MqDict {
    MqAccount *account;
    MQ_VEC(MqKey) keys;
    MqBucket *buckets;
    uint32_t mask, count;
    MqPool pool;
} MqDict;

MqSlot mq_dict_find(const MqDict *dict, MqBytes key);
MqSlot mq_dict_add(MqDict *dict, MqBytes key, bool *added);
void mq_dict_remove(MqDict *dict, MqSlot slot);
void mq_dict_free(MqDict *dict);

/* Valid until the dictionary next changes. */
static inline MqBytes mq_dict_key(const MqDict *dict, MqSlot slot)
{
    const MqKey *key = &dict->keys.items[slot];
    return (MqBytes){key->size <= sizeof key->text ? key->text : key->heap, key->size};
}

#endif
