// Once a second, the vehicles move and report: taxis always, buses now and then, and couriers when guided to.
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import type { LonLat } from '../protocol.js';
import { explain } from '../server/database.js';
import { offset, type Town } from './town.js';
import { busLine, type Vehicle, wanderers } from './vehicles.js';

const COURIERS = 150;
const BUS_REPORTS_EVERY = 15;

interface Guidance {
  id: number;
  seq: string;
  probe: boolean;
  center: LonLat;
  radius: number | null;
  reportBy: Date | null;
}

/** The rule of docs/devices.md for a device without the library. */
function mustReport(guidance: Guidance | undefined, position: LonLat, now: Date): boolean {
  if (!guidance || guidance.probe || guidance.radius === null) return true;
  if (guidance.reportBy !== null && now >= guidance.reportBy) return true;
  return Math.hypot(...offset(guidance.center, position)) >= guidance.radius;
}

export class Fleet {
  private taxis: Vehicle[];
  private couriers: Vehicle[];
  private buses: Vehicle[];
  private guidance = new Map<number, Guidance>();
  private guidanceSeq = '0';
  private now = new Date();
  private ticks = 0;

  constructor(
    private db: pg.Pool,
    town: Town,
    taxis: number,
  ) {
    this.taxis = wanderers(town, taxis, 7, 14);
    this.couriers = wanderers(town, COURIERS, 5, 9);
    this.buses = busLine(town, [-6, -6], [6, 6], 4, 9);
  }

  async tick(): Promise<void> {
    const now = new Date();
    const seconds = Math.max(0, now.getTime() - this.now.getTime()) / 1000;
    this.now = now;
    for (const vehicle of [...this.taxis, ...this.couriers, ...this.buses]) vehicle.drive(seconds);

    await this.report('taxis', this.taxis, () => true);
    await this.readMailbox();
    await this.report('couriers', this.couriers, (id, position) => mustReport(this.guidance.get(id), position, now));
    if (this.ticks++ % BUS_REPORTS_EVERY === 0) await this.reportBuses();
  }

  async run(): Promise<never> {
    for (;;) {
      await sleep(Math.max(100, this.now.getTime() + 1000 - Date.now()));
      await this.tick().catch((error: unknown) => console.error(`The fleet could not report: ${explain(error)}`));
    }
  }

  private async report(table: string, vehicles: Vehicle[], isDue: (id: number, at: LonLat) => boolean): Promise<void> {
    const fixes = vehicles
      .map((vehicle, i) => ({ id: i + 1, at: vehicle.position() }))
      .filter(({ id, at }) => isDue(id, at));
    await this.db.query(
      `
      INSERT INTO ${table} SELECT id, ST_Point(lon, lat, 4326), $4
      FROM unnest($1::integer[], $2::float8[], $3::float8[]) fix (id, lon, lat)
      ON CONFLICT (id) DO UPDATE SET geom = excluded.geom, at = excluded.at`,
      [fixes.map(({ id }) => id), fixes.map(({ at }) => at[0]), fixes.map(({ at }) => at[1]), this.now],
    );
  }

  private async readMailbox(): Promise<void> {
    const { rows } = await this.db.query<Guidance>(
      `
      SELECT object_id AS id, seq, probe, ARRAY[ST_X(center), ST_Y(center)] AS center, radius, report_by AS "reportBy"
      FROM couriers_guidance WHERE seq > $1 ORDER BY seq`,
      [this.guidanceSeq],
    );
    for (const row of rows) {
      this.guidance.set(row.id, row);
      this.guidanceSeq = row.seq;
    }
  }

  private async reportBuses(): Promise<void> {
    for (const [i, bus] of this.buses.entries()) {
      await this.db.query(
        `
        INSERT INTO buses VALUES ($1, ST_Point($2, $3, 4326), $4, $5, $6, $7)
        ON CONFLICT (id) DO UPDATE
        SET geom = excluded.geom, at = excluded.at, heading = excluded.heading, route = excluded.route`,
        [`bus ${i + 1}`, ...bus.position(), this.now, bus.speed, bus.heading(), bus.route(20)],
      );
    }
  }
}
