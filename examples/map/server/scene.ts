// Positions and shapes raise no notification, so they are read at a pace that the database can bear.
import type pg from 'pg';
import { isOutage } from '../../clients/follow.js';
import type { Part } from '../protocol.js';
import type { Catalog } from './catalog.js';
import { explain } from './database.js';
import { MAX_THINGS, type Source, sourcesOf } from './parts.js';
import { placePlane } from './projection.js';
import type { Viewer } from './viewer.js';

const PERIOD_MS = 900;
const CHEAP_MS = 50;

/** A part rests this many times as long as it took to read, or longer if nothing seems to change. */
const BUSY_REST = 4;
const IDLE_REST = 50;

interface Reading {
  stamp: string;
  json: string;
  changed: boolean;
  at: number;
  took: number;
  notice?: string;
}

function isDue(source: Source, last: Reading): boolean {
  const rested = performance.now() - last.at;
  if (rested < last.took * BUSY_REST) return false;
  return source.stamp !== last.stamp || rested > Math.max(PERIOD_MS, last.changed ? 0 : last.took * IDLE_REST);
}

export class Scene {
  private readings = new Map<string, Reading>();

  constructor(
    private db: pg.Client,
    private viewer: Viewer,
  ) {}

  notices(): string[] {
    return [...this.readings.values()].flatMap((reading) => reading.notice ?? []);
  }

  async refresh(catalog: Catalog): Promise<void> {
    const planar = catalog.tables.filter(({ table }) =>
      catalog.queries.some((q) => q.objects === table && q.srid === 0),
    );
    await placePlane(
      this.db,
      planar.map(({ table }) => table),
    );

    const before = this.readings;
    const readings = new Map<string, Reading>();
    const isCheap = (table: string): boolean => (before.get(`objects ${table}`)?.took ?? Infinity) < CHEAP_MS;
    for (const source of sourcesOf(catalog, isCheap)) {
      const key = `${source.type} ${source.of}`;
      const last = before.get(key);
      readings.set(key, last && !isDue(source, last) ? last : await this.read(source, last));
    }
    this.readings = readings;
  }

  private async read(source: Source, last: Reading | undefined): Promise<Reading> {
    const began = performance.now();
    const { part, notice } = await this.select(source);
    const at = performance.now();
    const json = JSON.stringify(part) ?? '';
    const changed = json !== last?.json;
    if (part && changed) await this.viewer.send(part);
    return { stamp: source.stamp, json, changed, at, took: at - began, notice };
  }

  /** One part that cannot be read, as for want of a privilege, leaves the rest of the picture. */
  private async select({ type, of, label, sql, values }: Source): Promise<{ part?: Part; notice?: string }> {
    try {
      const {
        rows: [row],
      } = await this.db.query<Pick<Part, 'content'>>(sql, values);
      const part = { type, of, ...row } as Part;
      const count = part.type === 'forecast' ? 0 : part.content.points.length + part.content.shapes.length;
      return count < MAX_THINGS ? { part } : { part, notice: `${label} are cut off at ${count.toLocaleString('en')}.` };
    } catch (error) {
      if (isOutage(error)) throw error;
      return { notice: `${label}: ${explain(error)}` };
    }
  }
}
