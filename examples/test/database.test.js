// The map of a user's own database, in headless Chromium.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import {
  coloursAt,
  drawn,
  launch,
  open,
  pairsInTable,
  pairsOnPage,
  startMap,
  startRelay,
  startSite,
} from './browser.js';
import { createDatabase, createReader, eventually, example, restartDatabase, withOutage } from './support.js';

const { PGHOST, PGPORT } = process.env;
const MOORED = '"My fleet"."<i>moored"';
const BOATS = '"My fleet"."<b>boats"';

await createReader();
const sql = await createDatabase('own', readFileSync(example('test/database.sql'), 'utf8'));
const map = await startMap([], `postgresql://reader@${PGHOST}:${PGPORT}/own`);
const relay = await startRelay(map.url);
const browser = await launch();
const page = await open(browser, relay.url);

const notices = async (on = page) => (await on.locator('#notices li').allTextContents()).join('\n');
const colourOf = (name, on = page) => on.evaluate((name) => window.watched(name).colour, name);
const heardOf = (name) =>
  page.evaluate((name) => window.heard.filter(({ of }) => of === window.watched(name).query.key), name);
const shuttle = () => sql('UPDATE vans SET lon = 20.025 - lon');

async function agrees(name) {
  await sql('SELECT cmq.sync()');
  const [[last]] = await sql('SELECT last_seq::integer FROM cmq.queries WHERE name = $1', [name]);
  await eventually(async () => assert.equal(await page.evaluate((name) => window.watched(name).seq, name), last));
  assert.deepEqual(await pairsOnPage(page, name), await pairsInTable(sql, name));
}

/** After its one snapshot, the page was sent each event once, in order. */
async function missedNothing(name) {
  await agrees(name);
  const [first, ...rest] = await heardOf(name);
  assert(rest.length > 0 && rest.every(({ snapshot }) => !snapshot));
  assert.deepEqual(
    rest.flatMap(({ events }) => events.map(({ seq, kind }) => [seq, kind])),
    await sql(`SELECT seq::integer, kind FROM ${name}_events WHERE seq > $1 ORDER BY seq`, [first.seq]),
  );
}

await test('each sort of id, column and SRID is drawn in its place', async () => {
  for (const name of ['in_yard', MOORED, 'overhead', 'closest', 'on_trail']) await agrees(name);
  assert.deepEqual(await pairsOnPage(page, 'in_yard'), ['|9007199254740993|']);
  await eventually(async () => {
    for (const [name, place] of [
      ['in_yard', [10.005, 50.005]],
      [MOORED, [10.035, 50.005]],
      ['closest', [10.01, 50.02]],
    ]) {
      assert((await coloursAt(page, place, 2)).includes(await colourOf(name)), name);
    }
    assert((await coloursAt(page, [10.025, 49.991], 2)).includes(await colourOf('on_trail')));
    assert.deepEqual(await drawn(page, 'anchors'), ['8', '<script>alert(2)</script>', null]);
    assert.notDeepEqual(await coloursAt(page, [10.015, 50.0125], 1), [], 'the line to the nearest drone');
  });
  await page.click('#regions');
  await eventually(async () => {
    const south = (metres) => [10.012, 50.02 - metres / 111_200];
    assert.deepEqual([(await coloursAt(page, south(370))).length, await coloursAt(page, south(430))], [1, []]);
  });
  assert.equal(await notices(), '');
});

await test('ids and names stay text', async () => {
  const { x, y } = await page.evaluate(() => window.live.map.project([10.035, 50.005]));
  await page.locator('#map').hover({ position: { x, y } });
  assert.equal(
    await page.textContent('#tip'),
    `${BOATS} <img src=x onerror=alert(1)>\n${MOORED}: <script>alert(2)</script>`,
  );
  await page.locator('#feed span', { hasText: '<img src=x onerror=alert(1)> · <script>alert(2)</script>' }).waitFor();
  assert((await page.locator('#queries b').allTextContents()).includes(MOORED));
  assert.equal(await page.locator('body :is(img[src=x], script, i, small b, span b)').count(), 0);
});

await test('events come by LISTEN, and are polled for only where a query does not notify', async () => {
  await sql("SELECT cmq.watch_near('muted', 'vans', 100, center => 'POINT(10.005 50.005)', notify_every => '1 hour')");
  await agrees('muted');
  await shuttle();
  await agrees('in_yard');
  await sql('UPDATE drones SET geom = ST_Translate(geom, 0, -1000)');
  await agrees('overhead');
  await shuttle();
  await agrees('in_yard');
  assert((await page.evaluate(() => window.watched('muted').seq)) < 5);
  await sql('NOTIFY muted');
  await missedNothing('muted');
});

await test('queries come and go, and one of the same name starts afresh', async () => {
  const { key } = await page.evaluate(() => window.watched('muted').query);
  await sql("SELECT cmq.unwatch('muted'); SELECT cmq.watch_near('muted', 'vans', 5000, center => 'POINT(10 50)')");
  await page.waitForFunction((key) => window.watched('muted').query.key !== key, key);
  await agrees('muted');
  await sql("SELECT cmq.unwatch('muted')");
  await page.locator('#queries li', { hasText: 'muted' }).waitFor({ state: 'detached' });
});

for (const [what, cut] of [
  ['database', (meanwhile) => withOutage('own', meanwhile)],
  ['browser', relay.withOutage],
]) {
  await test(`it catches up by seq after the ${what} loses its connection`, async () => {
    await cut(async () => {
      await page.locator('#link', { hasText: 'reconnecting' }).waitFor();
      for (let i = 0; i < 3; i++) await shuttle();
      await sql('SELECT cmq.sync()');
    });
    await missedNothing('in_yard');
    await page.locator('#link.live').waitFor();
  });
}

await test('it outlives a restart of the database', async () => {
  await restartDatabase();
  await eventually(shuttle);
  await missedNothing('in_yard');
});

await test('it takes a new snapshot, and says so, if events were pruned meanwhile', async () => {
  await relay.withOutage(async () => {
    await shuttle();
    await sql("SELECT cmq.alter_query('in_yard', keep_events => '0.1 s')");
    await sql('SELECT cmq.sync()');
    await eventually(async () => assert.deepEqual(await sql('SELECT FROM in_yard_events'), []));
  });
  await agrees('in_yard');
  await page.locator('#feed li', { hasText: 'in_yard: events were pruned' }).waitFor();
});

await test('it takes no edits, and the database itself refuses its writes', async () => {
  assert((await page.isHidden('#draw')) && (await page.locator('.handle').count()) === 0);
  assert.equal(
    await page.evaluate(
      async () =>
        (await fetch('clear-fences', { method: 'POST', headers: { 'Content-Type': 'application/json' }, body: '{}' }))
          .status,
    ),
    405,
  );

  // A policy makes the map's own SELECT try to write, with a superuser's rights.
  await sql(`
    CREATE TABLE visits ();
    CREATE FUNCTION visit() RETURNS boolean SECURITY DEFINER LANGUAGE sql
      AS 'INSERT INTO visits DEFAULT VALUES RETURNING true';
    CREATE POLICY counted ON pings_guidance USING (visit());
    ALTER TABLE pings_guidance ENABLE ROW LEVEL SECURITY`);
  await eventually(async () =>
    assert.match(await notices(), /safe regions of pings: cannot execute INSERT in a read-only/),
  );
  assert.deepEqual(await sql('SELECT FROM visits'), []);
  await sql('ALTER TABLE pings_guidance DISABLE ROW LEVEL SECURITY');
  await eventually(async () => assert.equal(await notices(), ''));
  assert.deepEqual(page.problems, []);
  await page.close();
});

await test("great circles, carried areas and a data clock's forecast are drawn at the antimeridian", async (t) => {
  await (
    await createDatabase('sea')
  )(`
    CREATE TABLE ships (id text PRIMARY KEY, geom geography(Point), at timestamptz, speed float8, heading float8);
    CREATE TABLE buoys (id text PRIMARY KEY, geom geometry(Point, 4326));
    SELECT cmq.track('ships', time_column => 'at', clock => 'data', predict => true,
                     speed_column => 'speed', heading_column => 'heading');
    INSERT INTO buoys VALUES ('wide', 'POINT(-179 60)');
    INSERT INTO ships VALUES ('ferry', 'POINT(178 60)', '2020-01-01', 10, 90);
    SELECT cmq.watch_within('strait', 'ships', area => 'POLYGON((170 55, -170 55, -170 57, 170 57, 170 55))');
    SELECT cmq.watch_near('close', 'ships', 100000, centers => 'buoys', forecast => '3 hours');
    SELECT cmq.watch_within('north', 'ships', area => ST_MakeEnvelope(-2e4, 2e5, 2e4, 3e5), centers => 'buoys')`);
  const other = await startMap([], `host=${PGHOST} port=${PGPORT} dbname=sea`);
  t.after(other.stop);
  const sea = await open(browser, other.url);
  const covers = (place) =>
    sea.evaluate((place) => {
      const { map } = window.live;
      return map.queryRenderedFeatures(map.project(place), { layers: ['anchors'] }).length > 0;
    }, place);

  await sea.waitForFunction(() => window.watched('close').forecast?.paths.length === 1);
  await eventually(async () => {
    assert(await sea.evaluate(() => Math.abs(window.live.map.getCenter().lng) > 170 && window.live.map.getZoom() > 3));
    await sea.evaluate(() => void window.live.map.setCenter([180, 58]));
    const places = [
      [180, 57.2],
      [180, 55.2],
      [181, 60.8],
      [181, 61],
      [181, 62.2],
    ];
    assert.deepEqual(await Promise.all(places.map(covers)), [true, false, true, false, true]);
  });
  const [[buoy, ship, seconds]] = await sea.evaluate(() => window.watched('close').forecast.arrivals);
  assert(buoy === 'wide' && ship === 'ferry' && Math.abs(seconds - 6750) < 50, String(seconds));
  assert.equal(await notices(sea), '');
  await sea.close();
});

await test('a plane with no SRID is shown, over a base map if one is given', async (t) => {
  const tiles = await startSite(t, (_, reply) => reply.writeHead(404, { 'Access-Control-Allow-Origin': '*' }).end());
  const asked = once(tiles.server, 'request');
  const flat = await createDatabase('flat');
  const other = await startMap(
    [`--basemap=${tiles.url}{z}/{x}/{y}.png`],
    `host=${PGHOST} port=${PGPORT} dbname='flat'`,
  );
  t.after(other.stop);
  const plan = await open(browser, other.url);
  assert.match(await notices(plan), /no continuous query/);

  await flat(`
    CREATE TABLE walls (id text PRIMARY KEY, geom geometry);
    INSERT INTO walls VALUES ('A', ST_MakeEnvelope(1e9 - 1, 1, 1e9 + 1, 2)),
                             ('B', 'LINESTRING(999999990 5, 1000000010 5)');
    SELECT cmq.watch_surrounders('seen', 'walls', center => 'POINT(1e9 0)')`);
  await eventually(async () => {
    assert.deepEqual(
      [await drawn(plan, 'sectors'), await drawn(plan, 'members-edges')],
      [
        ['A', 'B', null],
        ['A', 'B'],
      ],
    );
  });
  assert.match((await asked)[0].url, /^\/\d+\/\d+\/\d+\.png$/);
  await plan.close();
});

await browser.close();
await map.stop();
