// The map's server, and headless Chromium to look at it.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { chromium } from 'playwright-core';
import { eventually, example, start } from './support.js';

export function runMap(args, connection = '') {
  return start(process.execPath, [example('dist/map/server/main.js'), ...args], { CMQ_MAP_DB: connection });
}

export async function startMap(args, connection) {
  const run = runMap(args, connection);
  await Promise.race([run.exited, eventually(() => assert(run.lines.length > 0 || run.errors))]);
  assert(run.lines.length > 0, run.errors);
  run.url = run.lines[0].match(/http:\S+/)[0];
  return run;
}

/** No name resolves, so the page has no internet even where the machine does. */
export function launch() {
  return chromium.launch({
    executablePath:
      process.env.CHROMIUM || execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
    args: ['--host-resolver-rules=MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--disable-quic'],
  });
}

/** A live page. `window.live` has its store, map and overlay, and `window.heard` each result that it was sent. */
export async function open(browser, url, options = { viewport: { width: 1100, height: 640 } }) {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(60_000);
  page.problems = [];
  page.requests = [];
  page.on('pageerror', (error) => page.problems.push(error.message));
  page.on('console', (message) => /Content Security|^Error/.test(message.text()) && page.problems.push(message.text()));
  page.on('request', (request) => page.requests.push(request.url()));
  await page.addInitScript(() => {
    window.heard = [];
    window.EventSource = class extends EventSource {
      constructor(address) {
        super(address);
        this.addEventListener(
          'message',
          ({ data }) => data.startsWith('{"type":"result"') && window.heard.push(JSON.parse(data)),
        );
      }
    };
  });
  await page.goto(url);
  await page.evaluate(async () => {
    window.live = await import('/main.js');
    window.watched = (name) => [...window.live.store.watched.values()].find(({ query }) => query.name === name);
  });
  await page.locator('#link.live').waitFor();
  return page;
}

/** A query's result as the page holds it, and as the database does: sorted lines of "anchor|object|rank". */
export function pairsOnPage(page, name) {
  return page.evaluate(
    (name) =>
      [...window.watched(name).pairs.values()]
        .map(({ anchor, object, rank }) => [anchor, object, rank].join('|'))
        .sort(),
    name,
  );
}

export async function pairsInTable(sql, name) {
  const rows = await sql(
    `SELECT concat(j ->> 'anchor_id', '|', j ->> 'object_id', '|', j ->> 'rank') FROM ${name} r, to_jsonb(r) j`,
  );
  return rows.flat().sort();
}

/** The ids of what MapLibre has drawn in a layer. */
export function drawn(page, layer) {
  return page.evaluate(
    (layer) =>
      [
        ...new Set(
          window.live.map.queryRenderedFeatures({ layers: [layer] }).map(({ properties }) => properties.id ?? null),
        ),
      ].sort(),
    layer,
  );
}

/** The colours of the overlay's pixels within `reach` of a place, as #rrggbb. */
export function coloursAt(page, lonLat, reach = 0) {
  return page.evaluate(
    ([lonLat, reach]) => {
      const { x, y } = window.live.map.project(lonLat);
      const side = 2 * reach + 1;
      const { data } = window.live.overlay.canvas.getContext('2d').getImageData(x - reach, y - reach, side, side);
      return Array.from({ length: side * side }, (_, i) => [...data.slice(4 * i, 4 * i + 4)])
        .filter(([, , , alpha]) => alpha > 0)
        .map(
          (pixel) =>
            `#${pixel
              .slice(0, 3)
              .map((part) => part.toString(16).padStart(2, '0'))
              .join('')}`,
        );
    },
    [lonLat, reach],
  );
}

/** Another site on this machine, for the length of a test. */
export async function startSite(t, handler) {
  const server = createHttpServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    server.close();
    server.closeAllConnections();
  });
  return { server, url: `http://127.0.0.1:${server.address().port}/` };
}

/** A link between the browser and the map's server, which a test can cut. */
export async function startRelay(url) {
  const sockets = new Set();
  let isCut = false;
  const server = createServer((near) => {
    if (isCut) return near.destroy();
    const far = connect(new URL(url).port, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from
        .on('error', () => {})
        .on('close', () => to.destroy())
        .pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}/`,
    async withOutage(meanwhile) {
      isCut = true;
      for (const socket of sockets) socket.destroy();
      await meanwhile().finally(() => (isCut = false));
    },
  };
}
