import { readdirSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { extname } from 'node:path';
import type pg from 'pg';
import type { Settings } from '../protocol.js';
import { explain } from './database.js';
import { checkSender, readJson, Refusal, securityHeaders } from './guard.js';
import { stream } from './stream.js';
import { Viewer } from './viewer.js';

/** Each takes two of the database's connections. */
const MAX_VIEWERS = 5;

export type Edit = (body: Record<string, unknown>) => Promise<void>;

export interface Site {
  config: pg.ClientConfig;
  settings: Settings;
  /** By path. There are none for a user's own database. */
  edits: Map<string, Edit>;
}

/** This file runs from dist/map/server. */
export function exampleFile(path: string): URL {
  return new URL(`../../../${path}`, import.meta.url);
}

const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml',
};

/** All that is served, so no path from a request reaches the file system. */
const FILES = new Map<string, string>([
  ['/', 'map/page/index.html'],
  ...['style.css', 'icon.svg'].map((name) => [`/${name}`, `map/page/${name}`] as const),
  ...readdirSync(exampleFile('dist/map/page')).map((name) => [`/${name}`, `dist/map/page/${name}`] as const),
  ...['maplibre-gl.css', 'maplibre-gl-csp.js', 'maplibre-gl-csp-worker.js'].map(
    (name) => [`/${name}`, `node_modules/maplibre-gl/dist/${name}`] as const,
  ),
]);

let viewers = 0;

function reply(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  response.writeHead(status, { 'Content-Type': `${type}; charset=utf-8` }).end(body);
}

/** The query string gives the last seq that the page has of each query. */
async function serveStream(site: Site, places: URLSearchParams, response: ServerResponse): Promise<void> {
  if ([...places.values()].some((seq) => !/^\d{1,15}$/.test(seq)))
    throw new Refusal(400, 'a seq is not a whole number');
  const viewer = new Viewer(response);
  if (viewers >= MAX_VIEWERS) return viewer.fail(`the map is already open in ${MAX_VIEWERS} pages`);
  viewers++;
  await stream(site.config, viewer, new Map([...places].map(([key, seq]) => [key, Number(seq)])));
  viewers--;
}

async function serveEdit(site: Site, path: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
  if (site.edits.size === 0) throw new Refusal(405, 'this map is read-only');
  const edit = site.edits.get(path);
  if (!edit) throw new Refusal(404, 'there is no such edit');
  await edit(await readJson(request));
  response.writeHead(204).end();
}

async function route(site: Site, request: IncomingMessage, response: ServerResponse): Promise<void> {
  checkSender(request);
  const [path = '', search] = (request.url ?? '').split('?');
  if (request.method === 'POST') return serveEdit(site, path, request, response);
  if (request.method !== 'GET') throw new Refusal(405, 'send GET or POST');
  if (path === '/stream') return serveStream(site, new URLSearchParams(search), response);
  if (path === '/settings') return reply(response, 200, 'application/json', JSON.stringify(site.settings));

  const file = FILES.get(path);
  if (file === undefined) throw new Refusal(404, 'there is no such page');
  reply(response, 200, TYPES[extname(file)] ?? 'text/plain', await readFile(exampleFile(file)));
}

export function createSite(site: Site): Server {
  const headers = Object.entries(securityHeaders(site.settings.basemap));
  return createServer((request, response) => {
    for (const [name, value] of headers) response.setHeader(name, value);
    route(site, request, response).catch((error: unknown) => {
      reply(response, error instanceof Refusal ? error.status : 500, 'text/plain', explain(error));
    });
  });
}
