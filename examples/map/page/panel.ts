// The figures, notices and list of queries beside the map.
import type { Status } from '../protocol.js';
import { byId, element, setText, tinted } from './dom.js';
import { Meter } from './savings.js';
import type { Store, Watched } from './store.js';

const COUNT = new Intl.NumberFormat('en', { maximumFractionDigits: 0 });
const SHARE = new Intl.NumberFormat('en', { style: 'percent', minimumFractionDigits: 1 });

function showFigure(id: string, format: Intl.NumberFormat, value: number | undefined, note: string): void {
  setText(byId(id).querySelector('b'), value === undefined ? '–' : format.format(value));
  setText(byId(id).querySelector('small'), note);
}

function showNotices(notices: string[]): void {
  if (byId('notices').textContent !== notices.join('')) {
    byId('notices').replaceChildren(...notices.map((notice) => element('li', notice)));
  }
}

function showLink(isLive: boolean): void {
  setText(byId('link'), isLive ? 'live' : 'reconnecting');
  byId('link').classList.toggle('live', isLive);
}

export function showOutage(reason: string): void {
  showLink(false);
  showNotices([reason]);
}

export class Panel {
  private meter = new Meter();
  private rows = new Map<string, HTMLElement>();

  constructor(private store: Store) {}

  show(status: Status): void {
    const { objects, fixesASecond, work, messages, guided } = this.meter.take(status);
    showFigure('objects', COUNT, objects, fixesASecond === undefined ? '' : `${COUNT.format(fixesASecond)} fixes/s`);
    showFigure('work', SHARE, work, 'by safe regions');
    showFigure('messages', SHARE, messages, `${COUNT.format(guided)} guided devices`);
    showLink(true);
    showNotices([
      ...status.notices,
      ...status.queries.flatMap(({ name, error }) => (error ? `${name} has failed: ${error}` : [])),
    ]);
    this.showQueries();
  }

  private showQueries(): void {
    for (const [key, row] of this.rows) {
      if (this.store.watched.has(key)) continue;
      row.remove();
      this.rows.delete(key);
    }
    for (const watched of this.store.watched.values()) {
      const { key, name, kind, objects, state, pairs } = watched.query;
      const row = this.rows.get(key) ?? this.addRow(watched);
      setText(row.querySelector('b'), name);
      setText(row.querySelector('small'), `${kind} · ${objects}`);
      setText(row.querySelector('span'), state === 'live' ? COUNT.format(pairs) : state);
    }
  }

  private addRow(watched: Watched): HTMLElement {
    const box = Object.assign(element('input'), { type: 'checkbox', checked: true });
    box.addEventListener('change', () => {
      watched.visible = box.checked;
      this.store.version++;
    });
    const row = tinted(
      element('li', element('label', box, element('b'), element('small'), element('span'))),
      watched.colour,
    );
    this.rows.set(watched.query.key, row);
    byId('queries').append(row);
    return row;
  }
}
