/* The table of publishers. A kind that is not in it has a result table and an event table. */
#include "postgres.h"

#include "pg/publish/mailbox.h"
#include "pg/publish/publish.h"
#include "pg/publish/results.h"

static const CmqPublisher publishers[] = {
    {"guide", cmq_publish_letters},
    {NULL, cmq_publish_results},
};

const CmqPublisher *cmq_publisher_for(const char *kind)
{
    const CmqPublisher *publisher = publishers;

    while (publisher->kind && !(kind && strcmp(publisher->kind, kind) == 0))
        publisher++;
    return publisher;
}
