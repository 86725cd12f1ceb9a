import type { Message } from '../protocol.js';
import type { Store } from './store.js';

const RETRY_MS = 1000;

/** Keeps a stream open for ever. Each new one is told the last seq of each query, and goes on from there. */
export function connect(store: Store, take: (message: Message) => void): void {
  const places = [...store.watched].flatMap(([key, { seq }]) => (seq === undefined ? [] : [[key, String(seq)]]));
  const source = new EventSource(`stream?${new URLSearchParams(places).toString()}`);
  let isExplained = false;

  source.onmessage = ({ data }: MessageEvent<string>) => {
    const message = JSON.parse(data) as Message;
    isExplained = message.type === 'outage';
    take(message);
  };
  // Left to itself, EventSource would ask again from the old places.
  source.onerror = () => {
    source.close();
    if (!isExplained) take({ type: 'outage', reason: "The map's server does not answer." });
    setTimeout(() => connect(store, take), RETRY_MS);
  };
}
