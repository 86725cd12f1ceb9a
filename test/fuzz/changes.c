/* Change rows and letters, as they come back from a backlog: each must lie in its input. */
#include "engine/guide/guide.h"
#include "support/world.h"

static bool lies_in(MqBytes part, MqBytes whole)
{
    return part.size == 0 ||
           (part.data >= whole.data && part.data + part.size <= whole.data + whole.size);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    MqBytes changes = {(const char *)data, size};
    MqReader in = mq_reader(changes);

    for (MqRow row; mq_row_read_any(&in, &row);) {
        CHECK(mq_event_name(row.event) && mq_cause_name(row.reason.cause));
        CHECK(lies_in(row.anchor, changes) && lies_in(row.object, changes) &&
              lies_in(row.geom, changes));
    }
    CHECK(in.broken || !mq_reader_more(&in));

    in = mq_reader(changes);
    for (MqLetter letter; mq_letter_read(&in, &letter);) {
        CHECK(letter.protocol || letter.withdrawn || letter.withdraws_all);
        CHECK(lies_in(letter.object, changes) && lies_in(letter.payload, changes));
    }
    CHECK(in.broken || !mq_reader_more(&in));
    return 0;
}
