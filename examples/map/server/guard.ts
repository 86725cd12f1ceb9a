// Keeps other sites out. A browser lets any page send requests to a loopback address.
import type { IncomingMessage } from 'node:http';

const MAX_BODY = 64 * 1024;

export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function securityHeaders(basemap: string | null): Record<string, string> {
  const tiles = basemap === null ? '' : new URL(basemap).origin;
  return {
    'Content-Security-Policy':
      `default-src 'self'; img-src 'self' data: blob: ${tiles}; connect-src 'self' ${tiles}; ` +
      "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    'Cross-Origin-Resource-Policy': 'same-origin',
    'X-Content-Type-Options': 'nosniff',
    'Cache-Control': 'no-store',
  };
}

export function checkSender({ method, url, headers }: IncomingMessage): void {
  // Another site's name can be made to resolve to this address. The port is free, for the sake of tunnels.
  if (!/^(127\.0\.0\.1|localhost)(:\d+)?$/.test(headers.host ?? '')) {
    throw new Refusal(403, 'the map answers only to 127.0.0.1 and localhost');
  }
  const isOurs = headers.origin === undefined ? method === 'GET' : headers.origin === `http://${headers.host}`;
  const isLink = method === 'GET' && url === '/';
  const site = headers['sec-fetch-site'] ?? 'none';
  if (!isOurs || !(isLink || site === 'none' || site === 'same-origin')) {
    throw new Refusal(403, 'the map answers only to its own page');
  }
}

/** A form cannot send this type, and a script on another site would need leave that we never give. */
export async function readJson(request: IncomingMessage): Promise<Record<string, unknown>> {
  if (request.headers['content-type'] !== 'application/json') throw new Refusal(415, 'send application/json');
  if (!(Number(request.headers['content-length']) <= MAX_BODY)) {
    throw new Refusal(413, `send a Content-Length of at most ${MAX_BODY}`);
  }
  let text = '';
  for await (const chunk of request.setEncoding('utf8')) text += chunk as string;
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    throw new Refusal(400, 'the body is not JSON');
  }
}
