// Each example client is run as a user would run it, and judged by what it prints.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { createDatabase, createReader, eventually, example, restartDatabase, start, withOutage } from './support.js';

const CLIENTS = {
  node: [process.execPath, example('clients/print.js')],
  python: ['/usr/bin/python3', example('clients/follow.py')],
};

const QUERY = '"Odd %s"."in ""zone"""';
const EVENTS = '"Odd %s"."in ""zone""_events"';

// Van n is inside when its x is 0. The ids are too large for a JavaScript number.
const SETUP = `
  CREATE EXTENSION continuous_mq CASCADE;
  CREATE SCHEMA "Odd %s";
  CREATE TABLE vans (id bigint PRIMARY KEY, geom geometry(Point));
  INSERT INTO vans SELECT 9007199254740992 + n, ST_Point(n % 2 * 9, 0) FROM generate_series(1, 50) n;
  SELECT cmq.watch_near('${QUERY}', 'vans', 1, center => 'POINT(0 0)', channel => 'Its "own" channel')`;

/** Compares two clients' output alike, although one prints a bigint as a number and the other as a string. */
function parse(line) {
  return JSON.parse(line.replace(/("object_id": )(\d+)/g, '$1"$2"'));
}

/** The members that a client's updates add up to. Any loss or repeat on the way fails. */
function replay(lines, members = new Set(), place = undefined) {
  for (const { seq, snapshot, events } of lines.map(parse)) {
    if (snapshot) [members, place] = [new Set(snapshot.map((row) => row.object_id)), seq];
    for (const event of events) {
      assert.equal(Number(event.seq), ++place);
      assert.equal(members.has(event.object_id), event.kind === 'exit');
      if (!members.delete(event.object_id)) members.add(event.object_id);
    }
    assert.equal(seq, place);
  }
  return { members, place };
}

await createReader();

for (const [name, [program, script]] of Object.entries(CLIENTS)) {
  const sql = await createDatabase(name, SETUP);
  const run = (...args) => start(program, [script, ...args], { PGDATABASE: name, PGUSER: 'reader' });
  const move = (share = 0.3) => sql('UPDATE vans SET geom = ST_Point(9 - ST_X(geom), 0) WHERE random() < $1', [share]);
  const snapshots = (client) => client.lines.filter((line) => parse(line).snapshot).length;

  async function truth() {
    await sql('SELECT cmq.sync()');
    const [[place]] = await sql('SELECT last_seq::integer FROM cmq.queries');
    return { members: new Set((await sql(`SELECT object_id FROM ${QUERY}`)).flat()), place };
  }

  async function agrees(client, from = {}) {
    const expected = await truth();
    await eventually(() => assert.equal(parse(client.lines.at(-1) ?? '{}').seq, expected.place, client.errors));
    assert.deepEqual(replay(client.lines, new Set(from.members), from.place), expected);
  }

  await describe(`the ${name} client`, () => {
    test('joins its snapshot to the events while writes go on', async (t) => {
      const client = run(QUERY);
      t.after(client.stop);
      await eventually(async () => {
        await move();
        assert(client.lines.length > 10, client.errors);
      });
      await agrees(client);
      assert.equal(snapshots(client), 1);
    });

    test('resumes from a seq, through more events than one read takes', async (t) => {
      const from = await truth();
      for (let i = 0; i < 45; i++) await move(1);
      const client = run(QUERY, String(from.place));
      t.after(client.stop);
      await agrees(client, from);
      assert.deepEqual([snapshots(client), client.lines.length], [0, 3]);
    });

    test('catches up after a lost connection and after a restart', async (t) => {
      const client = run(QUERY);
      t.after(client.stop);
      await agrees(client);
      await withOutage(name, async () => {
        await move(1);
        await truth();
        await eventually(() => assert.match(client.errors, /too many connections/));
      });
      await agrees(client);
      await restartDatabase();
      await eventually(() => move(1));
      await agrees(client);
      await move(1);
      await agrees(client);
      assert.equal(snapshots(client), 1);
    });

    test('takes a new snapshot only if events that it needs were pruned', async (t) => {
      const pruned = () => eventually(async () => assert.deepEqual(await sql(`SELECT FROM ${EVENTS}`), []));
      const client = run(QUERY);
      t.after(client.stop);
      await agrees(client);
      await withOutage(name, async () => {
        await move(1);
        await sql("SELECT cmq.alter_query($1, keep_events => '0.1 s')", [QUERY]);
        await truth();
        await pruned();
      });
      await agrees(client);
      assert.equal(snapshots(client), 2);

      await sql("SELECT cmq.alter_query($1, keep_events => '1 day')", [QUERY]);
      const from = await truth();
      await move(1);
      const [justInTime, oneShort, ahead] = [0, -1, 1e6].map((by) => run(QUERY, String(from.place + by)));
      t.after(() => Promise.all([justInTime.stop(), oneShort.stop(), ahead.stop()]));
      await agrees(justInTime, from);
      await agrees(oneShort);
      await agrees(ahead);
      assert.deepEqual([justInTime, oneShort, ahead].map(snapshots), [0, 1, 1]);
    });

    test('says what is wrong, and stops', async () => {
      await sql("SELECT cmq.watch_near('silent', 'vans', 1, center => 'POINT(0 0)', notify => 'off')");
      for (const [args, message] of [
        [['nothing'], /"nothing" does not exist/],
        [['vans'], /not a continuous query/],
        [['silent'], /notify => 'off'/],
        [[QUERY, 'soon'], /usage/],
      ]) {
        const client = run(...args);
        assert.notEqual(await client.exited, 0);
        assert.match(client.errors, message);
      }
    });
  });
}
