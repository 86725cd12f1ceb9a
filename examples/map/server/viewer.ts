import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { Message } from '../protocol.js';
import { explain } from './database.js';

/** One open page, as a stream of server-sent events. */
export class Viewer {
  private closed = new AbortController();

  constructor(private response: ServerResponse) {
    response.writeHead(200, { 'Content-Type': 'text/event-stream' });
    response.on('close', () => this.closed.abort());
  }

  isOpen(): boolean {
    return !this.closed.signal.aborted;
  }

  /** Waits for a slow page, so that nothing piles up here. */
  async send(message: Message): Promise<void> {
    if (this.isOpen() && !this.response.write(encode(message))) {
      await once(this.response, 'drain', { signal: this.closed.signal });
    }
  }

  /** Ends the stream. The page then connects again, and says where it had got to. */
  fail(error: unknown): void {
    if (this.isOpen()) this.response.end(encode({ type: 'outage', reason: explain(error) }));
    this.closed.abort();
  }
}

function encode(message: Message): string {
  return `data: ${JSON.stringify(message)}\n\n`;
}
