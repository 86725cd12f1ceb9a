// Fills a throwaway server with the town, registers its queries and sets the fleet going.
import { readFile } from 'node:fs/promises';
import pg from 'pg';
import type { LonLat, Settings } from '../protocol.js';
import { exampleFile, type Site } from '../server/http.js';
import { editsOf, MOVES } from './edits.js';
import { Fleet } from './fleet.js';
import { buildTown, point, polygon, type Spot, type Town } from './town.js';

const HOME: [LonLat, LonLat] = [
  [-30.0125, 39.9925],
  [-29.9875, 40.0071],
];

const ZONES: Record<string, Spot[]> = {
  'Old Town': [
    [-5.3, -1.4],
    [-2.2, -1.6],
    [-1.3, 0.6],
    [-2.3, 2.5],
    [-4.6, 2.4],
    [-5.6, 0.6],
  ],
  Docks: [
    [0.6, -3.4],
    [5.4, -3.4],
    [5.3, -5.4],
    [2.5, -5.6],
    [0.7, -4.6],
  ],
  Campus: [
    [-9.6, 5.5],
    [-7.4, 5.4],
    [-6.5, 6.6],
    [-7.3, 7.7],
    [-9.4, 7.6],
  ],
};

const POINTS: Record<string, Record<string, Spot>> = {
  riders: { 'Rider A': [-3.4, 4.5], 'Rider B': [-3.6, -4.6], 'Rider C': [8.3, -0.6] },
  cameras: { Camera: [1.45, 1.4] },
  stops: { Museum: [6, -1], Market: [6, 5], Library: [0, 6], Park: [-6, 4], Bridge: [-6, -3], Ferry: [0, -6] },
};

async function insert(db: pg.Pool, table: string, rows: object[]): Promise<void> {
  await db.query(`INSERT INTO ${table} SELECT * FROM json_populate_recordset(NULL::${table}, $1)`, [
    JSON.stringify(rows),
  ]);
}

async function fill(db: pg.Pool, town: Town): Promise<void> {
  await insert(db, 'roads', town.roads);
  await insert(
    db,
    'buildings',
    town.buildings.map((geom, i) => ({ id: i + 1, geom })),
  );
  await insert(
    db,
    'zones',
    Object.entries(ZONES).map(([id, spots]) => ({ id, geom: polygon(spots) })),
  );
  for (const [table, spots] of Object.entries(POINTS)) {
    await insert(
      db,
      table,
      Object.entries(spots).map(([id, spot]) => ({ id, geom: point(spot) })),
    );
  }
}

async function runFile(db: pg.Pool, name: string): Promise<void> {
  await db.query(await readFile(exampleFile(`map/demo/${name}`), 'utf8'));
}

export async function startDemo(taxis: number): Promise<Pick<Site, 'edits'> & Pick<Settings, 'demo'>> {
  // The demo writes, so it must not fall back on whatever server this machine has.
  if (!process.env.CMQ_RESTART) throw new Error('the demo runs only under scripts/with-server.sh, as make map does');
  const db = new pg.Pool({ application_name: 'continuous_mq demo', max: 3 }).on('error', () => {});
  const town = buildTown();
  const fleet = new Fleet(db, town, taxis);

  await runFile(db, 'tables.sql');
  await fill(db, town);
  await runFile(db, 'queries.sql');
  await fleet.tick();
  await db.query('SELECT cmq.sync()');
  void fleet.run();
  return { edits: editsOf(db), demo: { scenery: town.scenery, home: HOME, draggable: [...MOVES.keys()] } };
}
