// The live map's server. docs/map.md tells how to run it.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import { startDemo } from '../demo/demo.js';
import { checkDatabase, clientConfig, explain } from './database.js';
import { createSite, type Site } from './http.js';

function wholeNumber(name: string, text: string, most: number): number {
  if (!/^\d+$/.test(text) || Number(text) > most) throw new Error(`${name} must be a whole number up to ${most}`);
  return Number(text);
}

function tileTemplate(text: string): string {
  if (!/^https?:\/\/[\w.:-]+\/.*\{z\}/.test(text)) {
    throw new Error('BASEMAP must be the address of raster tiles, such as https://HOST/{z}/{x}/{y}.png');
  }
  return text;
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      demo: { type: 'boolean' },
      fleet: { type: 'string' },
      port: { type: 'string' },
      basemap: { type: 'string' },
    },
  });
  const port = wholeNumber('PORT', values.port || '0', 65_535);
  const fleet = wholeNumber('FLEET', values.fleet || '700', 50_000);
  const basemap = values.basemap ? tileTemplate(values.basemap) : null;

  // It comes by the environment, since any user can see a password among the arguments.
  const text = process.env.CMQ_MAP_DB;
  if (Boolean(text) === Boolean(values.demo))
    throw new Error('give either --demo, or a connection string in CMQ_MAP_DB');
  const config = text ? clientConfig(text) : {};
  const { edits, demo } = values.demo ? await startDemo(fleet) : { edits: new Map() as Site['edits'], demo: null };

  const server = createSite({ config, edits, settings: { database: await checkDatabase(config), basemap, demo } });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const address = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`;
  console.log(`The ${demo ? 'demo' : 'read-only map'} is at ${address}  (Ctrl-C stops it)`);
}

main().catch((error: unknown) => {
  console.error(`map: ${explain(error)}`);
  process.exit(1);
});
