/* Accounted memory, growable vectors and the two hooks by which a host can stop the engine. */
#ifndef MQ_MEM_H
#define MQ_MEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* An index into a pool. Slot 0 is never used, so zeroed memory means "none". */
typedef uint32_t MqSlot;

/* Microseconds from an epoch that the host chooses. */
typedef int64_t MqTime;
#define MQ_NEVER INT64_MAX
#define MQ_DAWN INT64_MIN
#define MQ_SECOND INT64_C(1000000)

typedef struct MqAccount {
    size_t bytes;
} MqAccount;

/* The bytes of all accounts together. */
extern size_t mq_allocated;

/* Must not return. The engine is unusable afterwards, so a host throws it away. */
extern void (*mq_out_of_memory)(size_t wanted);

/* Called inside long loops. It may decline to return, on the same terms. */
extern void (*mq_interrupt)(void);

void *mq_alloc(MqAccount *account, size_t size);
void *mq_resize(MqAccount *account, void *block, size_t size);
void mq_free(void *block);
MqAccount *mq_account_of(const void *block);

#define MQ_VEC(type)                                                                               \
    struct {                                                                                       \
        type *items;                                                                               \
        uint32_t count, capacity;                                                                  \
    }

typedef MQ_VEC(MqSlot) MqSlots;

void *mq_grow(MqAccount *account, void *items, uint32_t *capacity, uint32_t count, size_t size);
void *mq_extend(MqAccount *account, void *items, uint32_t *count, uint32_t *capacity,
                uint32_t index, size_t size);

/* Appends an uninitialised item and points at it. */
#define mq_vec_push(account, vec)                                                                  \
    ((vec)->count == (vec)->capacity                                                               \
         ? (void)((vec)->items = mq_grow(account, (vec)->items, &(vec)->capacity,                  \
                                         (vec)->count + 1, sizeof(__typeof__(*(vec)->items))))     \
         : (void)0,                                                                                \
     &(vec)->items[(vec)->count++])

/* Points at an item of a vector used as a column, which grows with zeroes to hold it. */
#define mq_vec_at(account, vec, index)                                                             \
    ((index) >= (vec)->count                                                                       \
         ? (void)((vec)->items = mq_extend(account, (vec)->items, &(vec)->count, &(vec)->capacity, \
                                           index, sizeof(__typeof__(*(vec)->items))))              \
         : (void)0,                                                                                \
     &(vec)->items[index])

/* Reads a column of scalars without growing it. */
#define mq_vec_get(vec, index) ((index) < (vec)->count ? (vec)->items[index] : 0)

#define mq_vec_bytes(vec) ((vec)->capacity * sizeof(__typeof__(*(vec)->items)))

#define mq_vec_free(vec)                                                                           \
    (mq_free((vec)->items), (vec)->items = NULL, (vec)->count = (vec)->capacity = 0)

/* Empties a vector, and gives back what one large step made it take. */
#define mq_vec_clear(vec) ((vec)->capacity > 16384 ? mq_vec_free(vec) : ((vec)->count = 0))

/* The vector must not grow inside the loop. */
#define mq_vec_each(item, vec)                                                                     \
    for (__auto_type(item) = (vec)->items; (item) && (item) < (vec)->items + (vec)->count; (item)++)

/* Takes a pointer out of a vector of pointers, keeping the order of the rest. */
#define mq_vec_remove(vec, pointer) mq_remove((void **)(vec)->items, &(vec)->count, pointer)
void mq_remove(void **items, uint32_t *count, const void *pointer);

/* Hands out slots, reusing those given back. */
typedef struct MqPool {
    MqSlots spare;
    MqSlot last;
} MqPool;

static inline MqSlot mq_pool_take(MqPool *pool)
{
    return pool->spare.count > 0 ? pool->spare.items[--pool->spare.count] : ++pool->last;
}

static inline void mq_pool_give(MqAccount *account, MqPool *pool, MqSlot slot)
{
    *mq_vec_push(account, &pool->spare) = slot;
}

/* Adds a span to a time, stopping at MQ_NEVER. */
static inline MqTime mq_time_add(MqTime time, MqTime span)
{
    MqTime sum;
    return __builtin_add_overflow(time, span, &sum) ? MQ_NEVER : sum;
}

#endif
