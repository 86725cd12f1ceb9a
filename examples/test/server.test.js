// What needs no browser: starting the map, and its arithmetic.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get } from 'node:http';
import { test } from 'node:test';
import { Dot, View } from '../dist/map/page/dots.js';
import { Meter } from '../dist/map/page/savings.js';
import { clientConfig } from '../dist/map/server/database.js';
import { runMap, startMap } from './browser.js';
import { createDatabase, database, eventually, example, start } from './support.js';

const { PGHOST, PGPORT } = process.env;

await test("connection strings are read in each of psql's forms", () => {
  const read = (text) => ['host', 'port', 'database', 'password'].map((key) => clientConfig(text)[key] || undefined);
  assert.deepEqual(read('postgres://u:a%24b@db.test:6000/fleet'), ['db.test', 6000, 'fleet', 'a$b']);
  assert.deepEqual(read(" host=/run/pg port = 6000 dbname='my fleet' password='it\\'s &=' "), [
    '/run/pg',
    6000,
    'my fleet',
    "it's &=",
  ]);
  assert.deepEqual(read('fleet'), [undefined, undefined, 'fleet', undefined]);
  assert.throws(() => clientConfig("dbname='fleet"), /neither a URL nor/);
});

await test('it says why it cannot start', async () => {
  const server = `host=${PGHOST} port=${PGPORT}`;
  await Promise.all(
    [
      [[], `${server} dbname=postgres`, /does not have the extension/],
      [[], `${server} dbname=nothing`, /"nothing" does not exist/],
      [[], `${server} password=wrong`, /password authentication failed/],
      [['--port=http'], server, /PORT must be/],
      [['--basemap=tiles'], server, /BASEMAP must be/],
      [['--demo', '--fleet=-1'], '', /FLEET must be/],
      [['--demo'], server, /either/],
    ].map(async ([args, connection, message]) => {
      const run = runMap(args, connection);
      assert.equal(await run.exited, 1);
      assert.match(run.errors, message);
    }),
  );
});

await test('make map takes a connection string as it was typed', async (t) => {
  const sql = await createDatabase('own');
  await sql("CREATE ROLE dollar LOGIN PASSWORD 'a$b $(c) `d`'");
  const make = start(
    'make',
    [
      '-s',
      '-C',
      example('..'),
      'map',
      `DB=host=${PGHOST} port=${PGPORT} dbname=own user=dollar password='a$b $(c) \`d\`'`,
    ],
    { MAKEFLAGS: '', PORT: '', BASEMAP: '' },
  );
  t.after(make.stop);
  const [url] = await eventually(
    () => make.lines.join().match(/http:\/\/127\.0\.0\.1:\d+\//) ?? assert.fail(make.errors),
  );
  assert.deepEqual(await (await fetch(`${url}settings`)).json(), { database: 'own', basemap: null, demo: null });
});

await test('it says so where a database, or the number of pages, is past its limits', async (t) => {
  const sql = database('own');
  await sql(`
    CREATE TABLE crowd (id integer PRIMARY KEY, geom geometry(Point, 4326));
    CREATE TABLE nobody (LIKE crowd INCLUDING ALL);
    INSERT INTO crowd SELECT n, ST_Point(n / 1e6, 0, 4326) FROM generate_series(1, 50001) n;
    SELECT cmq.watch_near('all_pairs', 'crowd', 1e5, centers => 'crowd', anchor_filter => 'id <= 5');
    SELECT cmq.watch_near('q' || n, 'nobody', 1, center => 'POINT(0 0)') FROM generate_series(1, 50) n`);
  await sql('SELECT cmq.sync()');
  const map = await startMap([], `host=${PGHOST} port=${PGPORT} dbname=own`);
  t.after(map.stop);

  async function view() {
    const [response] = await once(get(`${map.url}stream`, { agent: false }), 'response');
    const page = { heard: '', close: () => response.destroy() };
    response.on('data', (text) => (page.heard += text)).on('error', () => {});
    return page;
  }

  const first = await view();
  for (const notice of [
    'Only the first 50 queries',
    'all_pairs has over 200,000 pairs',
    'crowd are cut off at 50,000',
  ]) {
    await eventually(() => assert(first.heard.includes(notice), notice));
  }
  await sql('DROP TABLE crowd CASCADE');
  const others = await Promise.all(Array.from({ length: 5 }, view));
  await eventually(() =>
    assert.equal(others.filter(({ heard }) => heard.includes('already open in 5 pages')).length, 1),
  );
  for (const page of [first, ...others]) page.close();
  await eventually(async () => {
    assert.deepEqual(await sql("SELECT FROM pg_stat_activity WHERE application_name = 'continuous_mq map'"), []);
  });
});

await test('savings count both directions, over the last half minute', () => {
  const meter = new Meter();
  const take = (seconds, [fixes, hits], [reports, payloads]) =>
    meter.take({
      at: seconds * 1000,
      counters: [
        { table: 'taxis', objects: 5, fixes, hits, payloads: null, interval: null },
        { table: 'bikes', objects: 40, fixes: reports, hits: 0, payloads, interval: 2 },
      ],
    });
  assert.deepEqual(take(0, [1000, 0], [40, 40]), { objects: 45, guided: 40 });
  assert.deepEqual(take(10, [1070, 60], [70, 60]), {
    objects: 45,
    guided: 40,
    fixesASecond: 10,
    work: 0.6,
    messages: 0.75,
  });
  assert.deepEqual(take(35, [1070, 60], [70, 60]), {
    objects: 45,
    guided: 40,
    fixesASecond: 0,
    work: undefined,
    messages: undefined,
  });
});

await test('a dot crosses the antimeridian the short way', () => {
  const [dot, view] = [new Dot('ship'), new View([1, 0.5], 360, 0, 0)];
  dot.moveTo(179, 0, 5000);
  dot.moveTo(-179, 0, 9000);
  assert.deepEqual(
    [9000, 9600, 20_000].map((now) => (dot.project(view, now), Math.round(dot.x) + 0)),
    [-1, 0, 1],
  );
});
