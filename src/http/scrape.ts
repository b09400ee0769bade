import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import { constants, createGzip } from 'node:zlib';
import { expose } from '../metrics/exposition.js';
import type { Family } from '../metrics/family.js';

/** What a line repeats is in the lines just before it, so a small window is faster and compresses no worse. */
const GZIP = { level: constants.Z_BEST_SPEED, windowBits: 12, chunkSize: 128 * 1024 };

export function acceptsGzip(request: IncomingMessage): boolean {
  return /(^|,)\s*gzip\s*(,|$|;\s*q=(1|0\.\d*[1-9]))/i.test(String(request.headers['accept-encoding'] ?? ''));
}

/** Sends the families at the client's pace. Resolves to false if the client went away first. */
export async function sendScrape(
  request: IncomingMessage,
  response: ServerResponse,
  families: readonly Family[],
): Promise<boolean> {
  if (response.destroyed) return false;
  const gzip = acceptsGzip(request) ? createGzip(GZIP) : undefined;
  response.setHeader('Content-Type', 'text/plain; version=0.0.4; charset=utf-8');
  response.setHeader('Vary', 'Accept-Encoding');
  if (gzip) response.setHeader('Content-Encoding', 'gzip');
  gzip?.pipe(response);
  const out: Writable = gzip ?? response;
  let resume = (): void => {};
  response.once('close', () => {
    gzip?.destroy();
    resume();
  });
  // Each chunk is made while another thread compresses the one before.
  let written: Promise<void> | undefined;
  for (const chunk of expose(families)) {
    await written;
    if (response.destroyed) return false;
    written = new Promise((resolve) => {
      resume = resolve;
      out.write(chunk, () => resolve());
    });
  }
  await written;
  if (response.destroyed) return false;
  out.end();
  return true;
}
