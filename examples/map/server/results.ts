// Members and events: woken by LISTEN, and read by seq from wherever the page has got to.
import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { isOutage, read, type Row } from '../../clients/follow.js';
import type { Pair, QueryEvent } from '../protocol.js';
import { isTooLarge, type QueryRow } from './catalog.js';
import { explain } from './database.js';
import type { Viewer } from './viewer.js';

/** A new page's feed starts with this many events of each query. */
const RECENT = 15;

/** Notifications gather for this long, so that a busy query does not keep the connection spinning. */
const GATHER_MS = 50;

function idOf(value: unknown): string | null {
  return typeof value === 'string' || typeof value === 'number' ? String(value) : null;
}

function pairOf(row: Row): Pair {
  return {
    anchor: idOf(row.anchor_id),
    object: idOf(row.object_id),
    rank: typeof row.rank === 'number' ? row.rank : null,
  };
}

function eventOf(row: Row): QueryEvent {
  return { ...pairOf(row), seq: Number(row.seq), at: Number(row.at), kind: String(row.kind), cause: String(row.cause) };
}

export class Results {
  private queries: QueryRow[] = [];
  private channels = new Set<string>();
  private behind = new Set<string>();
  private problems = new Map<string, string>();

  constructor(
    private db: pg.Client,
    private viewer: Viewer,
    private places: Map<string, number>,
  ) {
    db.on('notification', ({ channel }) => {
      for (const query of this.queries) if (query.channel === channel) this.behind.add(query.key);
    });
    db.on('error', (error) => viewer.fail(error));
  }

  notices(): string[] {
    return this.queries.flatMap(({ key }) => this.problems.get(key) ?? []);
  }

  /** Takes the latest catalog. Only a query that cannot notify is caught up by it. */
  watch(queries: QueryRow[]): void {
    const known = new Map(this.queries.map(({ key, channel }) => [key, channel]));
    this.queries = queries.filter((query) => !isTooLarge(query));
    for (const { key, channel, lastSeq } of this.queries) {
      const unheard = channel === null && lastSeq !== this.places.get(key);
      if (known.get(key) !== channel || unheard || this.problems.has(key)) this.behind.add(key);
    }
  }

  async run(): Promise<void> {
    while (this.viewer.isOpen()) {
      for (const query of this.queries) if (this.behind.delete(query.key)) await this.tryToCatchUp(query);
      await sleep(GATHER_MS);
    }
  }

  private async tryToCatchUp(query: QueryRow): Promise<void> {
    try {
      await this.catchUp(query);
      this.problems.delete(query.key);
    } catch (error) {
      if (isOutage(error)) throw error;
      this.problems.set(query.key, `The events of ${query.name}: ${explain(error)}`);
    }
  }

  private async catchUp(query: QueryRow): Promise<void> {
    if (query.channel !== null && !this.channels.has(query.channel)) {
      await this.db.query(`LISTEN ${this.db.escapeIdentifier(query.channel)}`);
      this.channels.add(query.channel);
    }
    const place = this.places.get(query.key);
    const { seq, snapshot, events } = await read(this.db, query.name, place);
    if (!snapshot && events.length === 0) return;

    const rows = place === undefined ? await this.recent(query, seq) : events;
    await this.viewer.send({
      type: 'result',
      of: query.key,
      seq,
      snapshot: snapshot?.map(pairOf),
      events: rows.map(eventOf),
    });
    this.places.set(query.key, seq);
    this.behind.add(query.key); // one read may not have held them all
  }

  private async recent(query: QueryRow, seq: number): Promise<Row[]> {
    const { events } = await read(this.db, query.name, Math.max(query.firstSeq - 1, seq - RECENT));
    return events.filter((event) => Number(event.seq) <= seq);
  }
}
