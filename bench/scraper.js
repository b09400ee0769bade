import { once } from 'node:events';
import http from 'node:http';
import { gunzipSync } from 'node:zlib';

export const INTERVAL_MS = 15_000;

export async function timedScrape(url) {
  const start = performance.now();
  const [response] = await once(http.get(url, { agent: false, headers: { 'accept-encoding': 'gzip' } }), 'response');
  const body = Buffer.concat(await response.toArray());
  return { milliseconds: performance.now() - start, body };
}

export function countSeries(body) {
  const text = gunzipSync(body);
  let lines = 0;
  for (let start = 0; start < text.length; start = text.indexOf(10, start) + 1) lines += text[start] === 35 ? 0 : 1;
  return lines;
}
