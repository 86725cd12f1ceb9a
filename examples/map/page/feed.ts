// The latest events, newest first.
import type { QueryEvent, Result } from '../protocol.js';
import { byId, element, tinted } from './dom.js';
import type { Watched } from './store.js';

const LENGTH = 60;
const TIME = new Intl.DateTimeFormat('en', { timeStyle: 'medium', hourCycle: 'h23' });

function eventRow({ query, colour }: Watched, { seq, at, kind, cause, anchor, object, rank }: QueryEvent): HTMLElement {
  const what = object === null ? 'open sector' : `${query.objects} ${object}`;
  const text = `${what} · ${anchor ?? query.name}${rank === null ? '' : ` #${rank}`}`;
  const row = element(
    'li',
    Object.assign(element('b', kind), { className: kind }),
    element('span', text),
    element('time', Number.isFinite(at) ? TIME.format(at) : ''),
    element('data', String(seq)),
  );
  row.title = `${query.name}: ${text}, cause ${cause}`;
  return tinted(row, colour);
}

function gapRow({ query, colour }: Watched, seq: number): HTMLElement {
  const text = `${query.name}: events were pruned, so it was read afresh`;
  return tinted(element('li', element('b', 'gap'), element('span', text), element('data', String(seq))), colour);
}

export class Feed {
  /** Rows are made only when they are shown, since most of a burst never is. */
  private waiting: { at: number; row: () => HTMLElement }[] = [];

  /** Call it before the store takes the result. */
  take(watched: Watched, { seq, snapshot, events }: Result): void {
    if (!watched.visible) return;
    if (snapshot && watched.seq !== undefined) this.waiting.push({ at: Infinity, row: () => gapRow(watched, seq) });
    let at = -Infinity;
    for (const event of events.slice(-LENGTH)) {
      at = Math.max(at, event.at); // queries are merged by time, but each keeps its own order
      this.waiting.push({ at: snapshot ? at : Infinity, row: () => eventRow(watched, event) });
    }
    if (!snapshot) this.waiting = this.waiting.slice(-LENGTH);
  }

  show(): void {
    const list = byId('feed');
    if (this.waiting.length === 0 || list.matches(':hover')) return;
    const latest = this.waiting
      .splice(0)
      .sort((a, b) => a.at - b.at || 0)
      .slice(-LENGTH);
    list.prepend(...latest.reverse().map(({ row }) => row()));
    while (list.children.length > LENGTH) list.lastChild?.remove();
  }
}
