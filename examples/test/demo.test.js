// The demo in headless Chromium: what it shows, what it changes, and who may not change it.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { test } from 'node:test';
import { coloursAt, drawn, launch, open, pairsInTable, pairsOnPage, startMap, startSite } from './browser.js';
import { database, eventually } from './support.js';

const sql = database('postgres');
const map = await startMap(['--demo', '--fleet=400']);
const browser = await launch();
const page = await open(browser, map.url);

const value = async (text, values) => (await sql(text, values))[0][0];
const SENT = `SELECT (fixes + last_seq)::float8, extract(epoch FROM now())::float8
              FROM cmq.stats JOIN cmq.guides USING (objects)`;
const [[sentAtFirst, began]] = await sql(SENT);
const fences = () => value('SELECT count(*)::integer FROM zones WHERE drawn');
const colourOf = (name) => page.evaluate((name) => window.watched(name).colour, name);
const CORNERS = JSON.stringify({
  corners: [
    [-30, 40],
    [-29.999, 40],
    [-30, 40.001],
  ],
});

/** Holds the taxis still, so that the page and the tables can be compared. */
async function whileParked(check) {
  const holder = database('postgres');
  await holder('BEGIN; LOCK taxis IN SHARE MODE');
  await sql('SELECT cmq.sync()');
  await eventually(check).finally(() => holder('COMMIT'));
}

async function onScreen(lonLat) {
  const { x, y } = await page.evaluate((lonLat) => window.live.map.project(lonLat), lonLat);
  return [x + (await page.locator('#map').boundingBox()).x, y];
}

async function drawFence(corners) {
  await page.click('#draw');
  for (const corner of corners) await page.mouse.click(...(await onScreen(corner)));
}

async function drag(title, lonLat) {
  await page.getByTitle(title, { exact: true }).hover();
  await page.mouse.down();
  await page.mouse.move(...(await onScreen(lonLat)), { steps: 3 });
  await page.mouse.up();
}

async function send(path, headers, body, method = 'POST') {
  const own = { Origin: map.url.slice(0, -1), 'Content-Type': 'application/json' };
  const given = Object.entries({ ...own, ...headers }).filter(([, text]) => text !== undefined);
  const sent = request(map.url, { path, method, headers: Object.fromEntries(given), agent: false }).end(body);
  const [response] = await once(sent, 'response');
  response.destroy();
  return response.statusCode;
}

await test('objects, members and neighbours are those of the tables', () =>
  whileParked(async () => {
    for (const name of ['in_zone', 'nearest_taxis', 'near_station']) {
      assert.deepEqual(await pairsOnPage(page, name), await pairsInTable(sql, name));
    }
    assert.equal(await page.evaluate(() => window.live.store.layer('objects', 'taxis').dots.size), 400);
    assert.deepEqual(await drawn(page, 'anchors'), ['Campus', 'Docks', 'Old Town']);

    const members = await sql(`SELECT ST_X(geom), ST_Y(geom) FROM in_zone JOIN taxis ON id = object_id`);
    const colours = await Promise.all(members.map((place) => coloursAt(page, place, 1)));
    assert(colours.flat().includes(await colourOf('in_zone')));

    const middles = await sql(`SELECT (ST_X(t.geom) + ST_X(r.geom)) / 2, (ST_Y(t.geom) + ST_Y(r.geom)) / 2
                             FROM nearest_taxis JOIN taxis t ON t.id = object_id JOIN riders r ON r.id = anchor_id`);
    assert.equal(middles.length, 9);
    for (const middle of middles) assert.notDeepEqual(await coloursAt(page, middle, 1), []);
  }));

await test('the feed shows rows of the event tables', async () => {
  const row = page.locator('#feed li[title^="in_zone"]').first();
  const [kind, text, , seq] = await row.evaluate((row) => [...row.children].map((cell) => cell.textContent));
  assert.deepEqual(
    await sql("SELECT kind, format('taxis %s · %s', object_id, anchor_id) FROM in_zone_events WHERE seq = $1", [seq]),
    [[kind, text]],
  );
});

await test('sectors are drawn to the buildings that the camera sees', () =>
  eventually(async () => {
    const seen = (await sql('SELECT DISTINCT object_id::text FROM in_sight')).flat().sort();
    assert(seen.length > 20);
    assert.deepEqual(await drawn(page, 'sectors'), seen);
    assert.deepEqual(
      await drawn(page, 'members'),
      seen.filter((id) => id !== null),
    );
  }));

await test("safe regions are the extension's, and a guided device's is that of its mailbox", async () => {
  const regions = (table) =>
    page.evaluate(
      (table) =>
        [...window.live.store.layer('regions', table).dots.values()].map(({ id, lat, radius }) => [
          id,
          radius * 40_075_017 * Math.cos((lat * Math.PI) / 180),
        ]),
      table,
    );
  const check = async (table, text) => {
    const [shown, real] = [await regions(table), new Map(await sql(text))];
    assert(shown.length > 30 && shown.length === real.size);
    for (const [id, metres] of shown) assert(Math.abs(metres - real.get(id)) < 0.01);
  };
  await whileParked(async () => {
    await check('taxis', "SELECT id::text, radius FROM taxis, cmq.safe_region('taxis', id::text) WHERE radius > 0");
    await check('couriers', 'SELECT object_id::text, radius FROM couriers_guidance WHERE radius > 0');
  });
  const inked = () =>
    page.evaluate(() => {
      const { canvas } = window.live.overlay;
      window.live.overlay.draw();
      return canvas
        .getContext('2d')
        .getImageData(0, 0, canvas.width, canvas.height)
        .data.filter((byte, i) => i % 4 === 3 && byte).length;
    });
  const before = await inked();
  await page.click('#regions');
  assert((await inked()) < before - 2000);
});

await test("forecasts give the table's arrivals, and paths that keep to the roads", () =>
  eventually(async () => {
    const { arrivals, paths } = await page.evaluate(() => window.watched('at_stop').forecast);
    const [stop, bus, seconds] = arrivals.at(-1);
    assert(
      await value(
        `SELECT bool_or(abs(extract(epoch FROM lower(during) - now()) - $3) < 3)
                      FROM at_stop_forecast WHERE anchor_id = $1 AND object_id = $2`,
        [stop, bus, seconds],
      ),
    );
    const path = new Map(paths).get(bus);
    assert(
      await value(
        `SELECT bool_and(EXISTS (SELECT FROM roads WHERE ST_DWithin(roads.geom, p.geom, 1e-5)))
                      FROM ST_DumpPoints(ST_GeomFromGeoJSON($1::text)) p`,
        [JSON.stringify({ type: 'LineString', coordinates: path })],
      ),
    );
    const colours = await Promise.all(path.map((place) => coloursAt(page, place, 3)));
    assert(colours.filter((found) => found.length > 0).length > path.length / 2);
  }));

await test("the shares saved agree with the extension's counters", () =>
  eventually(async () => {
    const shown = async (id) => parseFloat(await page.locator(`#${id} b`).textContent());
    const work = await value(
      'SELECT 100 * sum(safe_region_hits) / sum(fixes) FROM cmq.stats WHERE objects <> $1::regclass',
      ['buildings'],
    );
    assert(Math.abs((await shown('work')) - work) < 10);
    const [[sent, now]] = await sql(SENT);
    const messages = 100 * (1 - (sent - sentAtFirst) / (150 * (now - began)));
    assert(messages > 50 && Math.abs((await shown('messages')) - messages) < 5);
  }));

await test('drawing a fence changes the query, and a crossed one is refused', async () => {
  await drawFence([
    [-30.009, 39.997],
    [-30.005, 39.997],
    [-30.009, 40],
    [-30.005, 40],
  ]);
  await page.keyboard.press('Enter');
  await page.locator('#hint.refused', { hasText: 'not a valid shape' }).waitFor();
  assert.equal(await fences(), 0);

  await drawFence([
    [-30.009, 39.997],
    [-30.003, 39.997],
    [-30.003, 40.003],
    [-30.009, 40.003],
    [-30.009, 39.997],
  ]);
  await eventually(async () => assert((await drawn(page, 'anchors')).includes('Fence 1')));
  assert(
    await value(
      `SELECT ST_HausdorffDistance(geom, ST_MakeEnvelope(-30.009, 39.997, -30.003, 40.003, 4326)) < 1e-4
       FROM zones WHERE drawn`,
    ),
  );
  await whileParked(async () => {
    const pairs = await pairsOnPage(page, 'in_zone');
    assert(pairs.some((pair) => pair.startsWith('Fence 1|')));
    assert.deepEqual(pairs, await pairsInTable(sql, 'in_zone'));
    assert.deepEqual(await sql("SELECT * FROM cmq.verify('in_zone')"), []);
  });
  await page.click('#clear');
  await eventually(async () => assert.deepEqual(await drawn(page, 'anchors'), ['Campus', 'Docks', 'Old Town']));
});

await test('dragging a centre moves the anchor, be it a row or a literal', async () => {
  for (const [name, title, to] of [
    ['nearest_taxis', 'Rider A', [-30.007, 40.001]],
    ['in_sight', 'Camera', [-30.0085, 40.0028]],
    ['near_station', 'near_station', [-29.996, 39.998]],
  ]) {
    await drag(title, to);
    await eventually(async () =>
      assert(
        await value('SELECT bool_or(ST_DWithin(geom, ST_Point($2, $3, 4326), 1e-4)) FROM cmq.anchors($1)', [
          name,
          ...to,
        ]),
      ),
    );
  }
  await whileParked(async () => {
    for (const name of ['nearest_taxis', 'near_station'])
      assert.deepEqual(await pairsOnPage(page, name), await pairsInTable(sql, name));
    assert.deepEqual(
      await drawn(page, 'sectors'),
      (await sql('SELECT DISTINCT object_id::text FROM in_sight')).flat().sort(),
    );
  });
});

await test('the page asked nothing of any other host, and raised no error', async () => {
  assert.deepEqual(
    page.requests.filter((url) => !url.startsWith(map.url)),
    [],
  );
  assert.deepEqual([page.problems, await page.locator('#notices li').allTextContents(), map.errors], [[], [], '']);
  await page.close();
});

await test('a page of another site cannot write, read or frame it', async (t) => {
  const site = await startSite(t, (_, response) => response.setHeader('Content-Type', 'text/html').end('<body>'));
  const other = await browser.newPage();
  await other.goto(site.url);

  const outcomes = await other.evaluate(
    ([url, body]) =>
      Promise.allSettled([
        fetch(`${url}add-fence`, { method: 'POST', body, headers: { 'Content-Type': 'application/json' } }),
        fetch(`${url}add-fence`, { method: 'POST', body, mode: 'no-cors' }),
        fetch(`${url}stream`),
        new Promise((onload) =>
          document.body.append(Object.assign(document.createElement('iframe'), { src: url, onload })),
        ),
      ]).then((all) => all.map(({ status }) => status)),
    [map.url, CORNERS],
  );
  assert.deepEqual(outcomes, ['rejected', 'rejected', 'rejected', 'fulfilled']);
  assert.equal(await other.frames()[1].locator('#draw').count(), 0);
  assert.equal((await other.goto(map.url.replace('127.0.0.1', 'rebound.test'))).status(), 403);
  assert.equal(await fences(), 0);
});

await test('each guard holds by itself', async () => {
  for (const [headers, status] of [
    [{ Origin: 'http://other.test' }, 403],
    [{ Origin: 'null' }, 403],
    [{ Origin: undefined }, 403],
    [{ Host: 'rebound.test', Origin: 'http://rebound.test' }, 403],
    [{ 'Sec-Fetch-Site': 'same-site' }, 403],
    [{ 'Content-Type': 'text/plain' }, 415],
  ]) {
    assert.equal(await send('/add-fence', headers, CORNERS), status, JSON.stringify(headers));
  }
  assert.equal(await send('/clear-fences', {}, undefined, 'GET'), 404);
  assert.equal(await fences(), 0);
  assert.equal(await send('/add-fence', {}, CORNERS), 204);
  assert.equal(await fences(), 1);
});

await test('bad input is refused', async () => {
  for (const [path, body] of [
    ['/add-fence', '{'],
    ['/add-fence', 'null'],
    ['/add-fence', '{"corners": [[0, 0], [1, 1]]}'],
    ['/add-fence', '{"corners": [[0, 0], [1, 91], [1, 0]]}'],
    ['/add-fence', '{"corners": [[0, 0], ["1", 1], 7]}'],
    ['/move-center', '{"query": "in_zone", "anchor": "Docks", "to": [0, 0]}'],
    ['/move-center', '{"query": "in_sight", "anchor": "\' OR true --", "to": [0, 0]}'],
    ['/move-center', '{"query": "in_sight", "anchor": "Camera", "to": [1e999, 0]}'],
  ]) {
    assert.equal(await send(path, {}, body), 400, body);
  }
  assert.equal(await send('/add-fence', {}, ' '.repeat(70_000)), 413);
  assert.equal(await send('/../package.json', {}, undefined, 'GET'), 404);
  assert.equal(await send('/stream?a=soon', {}, undefined, 'GET'), 400);
});

await browser.close();
await map.stop();
