// Follows a continuous query with no loss or repeat. docs/clients.md tells how.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

/**
 * A `snapshot` replaces all that the reader holds, and `events` change it. Either brings it to `seq`.
 * @typedef {Record<string, unknown>} Row
 * @typedef {{ seq: number, snapshot?: Row[], events: Row[] }} Update
 * @typedef {{ name: string, events: string, channel: string | null, first_seq: string, last_seq: string }} Query
 */

/** @type {(db: pg.Client, name: string) => Promise<Query>} */
async function describe(db, name) {
  /** @type {pg.QueryResult<Query>} */
  const {
    rows: [query],
  } = await db.query(
    'SELECT name, events, channel, first_seq, last_seq FROM cmq.queries WHERE name = $1::regclass::text',
    [name],
  );
  if (!query) throw new RangeError(`${name} is not a continuous query that you may read`);
  return query;
}

/**
 * The next events after `seq`, or a snapshot if there is no going on from there.
 * @type {(db: pg.Client, name: string, seq?: number) => Promise<Update>}
 */
export async function read(db, name, seq) {
  // The view and the tables must be seen at one moment.
  await db.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
  try {
    const query = await describe(db, name); // its table names come quoted
    const last = Number(query.last_seq);
    if (seq === undefined || seq + 1 < Number(query.first_seq) || seq > last) {
      return { seq: last, snapshot: (await db.query(`SELECT * FROM ${query.name}`)).rows, events: [] };
    }
    const { rows } = await db.query(`SELECT * FROM ${query.events} WHERE seq > $1 ORDER BY seq LIMIT 1000`, [seq]);
    return { seq: seq + rows.length, events: rows };
  } finally {
    await db.query('ROLLBACK');
  }
}

/** Whether connecting again may help. @type {(error: unknown) => boolean} */
export function isOutage(error) {
  return error instanceof pg.DatabaseError ? /^(08|53|57P)/.test(error.code ?? '') : !(error instanceof RangeError);
}

/** @type {(db: pg.Client, name: string, seq?: number) => AsyncGenerator<Update>} */
async function* listen(db, name, seq) {
  /** @type {(value?: unknown) => void} */
  let wake = () => {};
  db.on('notification', () => wake()).on('error', () => wake()); // after an error, the next read fails
  await db.connect();

  const { channel } = await describe(db, name);
  if (channel === null) throw new RangeError(`${name} has notify => 'off'`);
  await db.query(`LISTEN ${db.escapeIdentifier(channel)}`);
  for (;;) {
    const woken = new Promise((resolve) => (wake = resolve)); // before the read, so that none slips by
    const update = await read(db, name, seq);
    seq = update.seq;
    if (update.snapshot || update.events.length > 0) yield update;
    else await woken;
  }
}

/**
 * Every update after `seq`, for ever. With no `seq`, the first is a snapshot.
 * @type {(config: pg.ClientConfig, name: string, seq?: number) => AsyncGenerator<Update>}
 */
export async function* follow(config, name, seq) {
  for (;;) {
    const db = new pg.Client({ keepAlive: true, keepAliveInitialDelayMillis: 10_000, ...config });
    try {
      for await (const update of listen(db, name, seq)) {
        yield update;
        seq = update.seq;
      }
    } catch (error) {
      if (!isOutage(error)) throw error;
      console.error(`${String(error)}; connecting again`);
    } finally {
      await db.end();
    }
    await sleep(1000);
  }
}
