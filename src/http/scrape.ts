import type { IncomingMessage, ServerResponse } from 'node:http';
import { expose } from '../metrics/exposition.js';
import type { Family } from '../metrics/family.js';

export function acceptsGzip(request: IncomingMessage): boolean {
  return /(^|,)\s*gzip\s*(,|$|;\s*q=(1|0\.\d*[1-9]))/i.test(String(request.headers['accept-encoding'] ?? ''));
}

/** Sends the families at the client's pace. Resolves to false if the client went away first. */
export async function sendScrape(
  request: IncomingMessage,
  response: ServerResponse,
  families: readonly Family[],
): Promise<boolean> {
  const gzip = acceptsGzip(request) ? new (await import('../metrics/gzip/gzip-writer.js')).GzipWriter() : undefined;
  if (response.destroyed) return false;
  response.setHeader('Content-Type', 'text/plain; version=0.0.4; charset=utf-8');
  response.setHeader('Vary', 'Accept-Encoding');
  if (gzip) response.setHeader('Content-Encoding', 'gzip');
  let resume = (): void => {};
  response.once('close', () => resume());
  for (const chunk of expose(families, gzip)) {
    await new Promise<void>((resolve) => {
      resume = resolve;
      // A write to a quick client ends at once, which would leave events and other requests no turn.
      response.write(chunk, () => setImmediate(resolve));
    });
    if (response.destroyed) return false;
  }
  // By the next turn, a client that has left is known to have.
  await new Promise((resolve) => setImmediate(resolve));
  if (response.destroyed) return false;
  response.end();
  return true;
}
