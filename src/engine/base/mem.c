#include "engine/base/mem.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A block remembers its account, because a shape can be freed by another table's query. */
typedef struct Header {
    MqAccount *account;
    size_t size;
} Header;

static void abort_for_memory(size_t wanted)
{
    (void)fprintf(stderr, "out of memory on a request of %zu bytes\n", wanted);
    abort();
}

static void keep_going(void)
{
}

size_t mq_allocated;

void (*mq_out_of_memory)(size_t wanted) = abort_for_memory;
void (*mq_interrupt)(void) = keep_going;

void *mq_resize(MqAccount *account, void *block, size_t size)
{
    Header *header = block ? (Header *)block - 1 : NULL;
    size_t before = header ? header->size : 0;

    if (header)
        account = header->account;
    header = size < SIZE_MAX / 2 ? realloc(header, sizeof(Header) + size) : NULL;
    if (!header) {
        mq_out_of_memory(size);
        abort();
    }
    *header = (Header){account, sizeof(Header) + size};
    account->bytes += header->size - before;
    mq_allocated += header->size - before;
    return header + 1;
}

void *mq_alloc(MqAccount *account, size_t size)
{
    return memset(mq_resize(account, NULL, size), 0, size);
}

void mq_free(void *block)
{
    if (!block)
        return;
    Header *header = (Header *)block - 1;
    header->account->bytes -= header->size;
    mq_allocated -= header->size;
    free(header);
}

MqAccount *mq_account_of(const void *block)
{
    return ((const Header *)block - 1)->account;
}

/* Large vectors grow by an eighth: realloc remaps them, and the slack counts as memory used. */
void *mq_grow(MqAccount *account, void *items, uint32_t *capacity, uint32_t count, size_t size)
{
    uint64_t wanted = (uint64_t)count + (count < 8192 ? count : count / 8) + 2;

    if (wanted > UINT32_MAX)
        mq_out_of_memory(wanted * size);
    items = mq_resize(account, items, wanted * size);
    *capacity = (uint32_t)wanted;
    return items;
}

void *mq_extend(MqAccount *account, void *items, uint32_t *count, uint32_t *capacity,
                uint32_t index, size_t size)
{
    if (index >= *capacity)
        items = mq_grow(account, items, capacity, index + 1, size);
    memset((char *)items + *count * size, 0, (index + 1 - *count) * size);
    *count = index + 1;
    return items;
}

void mq_remove(void **items, uint32_t *count, const void *pointer)
{
    uint32_t kept = 0;

    for (uint32_t i = 0; i < *count; i++)
        if (items[i] != pointer)
            items[kept++] = items[i];
    *count = kept;
}
