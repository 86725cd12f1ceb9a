// Feeds one page. The server keeps no events: the page knows its places, and the database has the rest.
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { readCatalog } from './catalog.js';
import { connectReadOnly } from './database.js';
import { Results } from './results.js';
import { Scene } from './scene.js';
import type { Viewer } from './viewer.js';

const TICK_MS = 200;

async function poll(db: pg.Client, viewer: Viewer, results: Results): Promise<void> {
  const scene = new Scene(db, viewer);
  while (viewer.isOpen()) {
    const catalog = await readCatalog(db);
    const notices = [...catalog.notices, ...scene.notices(), ...results.notices()];
    await viewer.send({
      type: 'status',
      at: performance.now(),
      queries: catalog.queries,
      counters: catalog.tables,
      notices,
    });
    results.watch(catalog.queries);
    await scene.refresh(catalog);
    await sleep(TICK_MS);
  }
}

/** Results have a connection of their own, so that a slow read of positions holds up no event. */
export async function stream(config: pg.ClientConfig, viewer: Viewer, places: Map<string, number>): Promise<void> {
  let listener: pg.Client | undefined;
  let reader: pg.Client | undefined;
  try {
    listener = await connectReadOnly(config);
    const results = new Results(listener, viewer, places);
    reader = await connectReadOnly(config);
    await Promise.all([results.run(), poll(reader, viewer, results)]);
  } catch (error) {
    viewer.fail(error);
  } finally {
    await Promise.all([listener?.end(), reader?.end()]);
  }
}
