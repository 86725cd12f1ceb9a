// Rates and savings, from the extension's own counters over the last half minute.
import type { Counters, Status } from '../protocol.js';

const WINDOW_MS = 30_000;
const LEAST_MS = 2000;

export interface Savings {
  objects: number;
  fixesASecond?: number;
  /** The share of fixes that needed no evaluation. */
  work?: number;
  /** The share of messages that guided devices spared, both ways counted. Negative if guidance costs more. */
  messages?: number;
  guided: number;
}

type Sample = Pick<Status, 'at' | 'counters'>;

function sum(tables: Counters[], of: (table: Counters) => number): number {
  return tables.reduce((total, table) => total + of(table), 0);
}

/** What each table has counted since an earlier sample. One whose counters began anew is left out. */
function growth(before: Counters[], now: Counters[]): Counters[] {
  return now.flatMap((table) => {
    const old = before.find((other) => other.table === table.table);
    if (!old || old.fixes > table.fixes || (old.payloads ?? 0) > (table.payloads ?? 0)) return [];
    const payloads = table.payloads === null || old.payloads === null ? null : table.payloads - old.payloads;
    return { ...table, fixes: table.fixes - old.fixes, hits: table.hits - old.hits, payloads };
  });
}

export class Meter {
  private samples: Sample[] = [];

  take({ at, counters }: Sample): Savings {
    this.samples = [...this.samples.filter((old) => old.at < at && old.at > at - WINDOW_MS), { at, counters }];
    const first = this.samples[0] as Sample;
    const counts = {
      objects: sum(counters, ({ objects }) => objects),
      guided: sum(counters, ({ objects, payloads }) => (payloads === null ? 0 : objects)),
    };
    if (at - first.at < LEAST_MS) return counts;

    const seconds = (at - first.at) / 1000;
    const tables = growth(first.counters, counters);
    const fixes = sum(tables, (table) => table.fixes);
    const guided = tables.filter(({ payloads }) => payloads !== null);
    const periodic = sum(guided, ({ objects, interval }) => (objects * seconds) / (interval ?? 1));
    const sent = sum(guided, (table) => table.fixes + (table.payloads ?? 0));
    return {
      ...counts,
      fixesASecond: fixes / seconds,
      work: fixes > 0 ? sum(tables, ({ hits }) => hits) / fixes : undefined,
      // A fleet that sends nothing at all may be switched off.
      messages: periodic > 0 && sent > 0 ? 1 - sent / periodic : undefined,
    };
  }
}
