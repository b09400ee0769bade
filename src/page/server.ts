import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { ServerResponse } from 'node:http';
import { promisify } from 'node:util';
import { constants, gunzip, gzip, gzipSync } from 'node:zlib';
import type { Page } from '../http/server.js';
import type { Registry } from '../metrics/registry.js';
import { type SnapshotSources, takeSnapshot } from './take-snapshot.js';

/** Viewers share a snapshot for this much of the interval. A new viewer asks for its second after half. */
const SHARED_FOR = 0.45;

const HEADERS = {
  'Cache-Control': 'no-store',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  Vary: 'Accept-Encoding',
  'X-Content-Type-Options': 'nosniff',
};

const digestOf = (text: string): string => createHash('sha256').update(text).digest('base64');

/** Allows the page's own script and style, by their digests, and no way to turn text into markup. */
function policyFor(html: string): string {
  const only = (tag: string): string =>
    `'sha256-${digestOf(new RegExp(`<${tag}>(.*)</${tag}>`, 's').exec(html)?.[1] ?? '')}'`;
  return [
    "default-src 'none'",
    `script-src ${only('script')}`,
    `style-src ${only('style')}`,
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; ');
}

/** Serves the page and its snapshots. Between requests it has no work, and soon holds no snapshot. */
export class PageServer implements Page {
  private readonly html: Buffer;
  private readonly digest: string;
  private readonly policy: string;
  private snapshot: Promise<Buffer> | undefined;

  constructor(
    /** Undefined while the agent starts. */
    private readonly registry: () => Registry | undefined,
    private readonly sources: SnapshotSources,
  ) {
    const html = readFileSync(new URL('../bin/page.html', import.meta.url), 'utf8');
    [this.html, this.digest, this.policy] = [gzipSync(html), digestOf(html), policyFor(html)];
  }

  async serve(path: string, response: ServerResponse, asGzip: boolean): ReturnType<Page['serve']> {
    const send = async (type: string, packed: Buffer): Promise<undefined> => {
      const body = asGzip ? packed : await promisify(gunzip)(packed);
      response.writeHead(200, {
        ...HEADERS,
        ...(asGzip && { 'Content-Encoding': 'gzip' }),
        'Content-Length': body.length,
        'Content-Security-Policy': this.policy,
        'Content-Type': `${type}; charset=utf-8`,
      });
      response.end(body);
      return undefined;
    };
    if (path === '') return send('text/html', this.html);
    if (path !== 'data') return [404, 'not found'];
    const registry = this.registry();
    if (!registry) return [503, 'starting'];
    this.snapshot ??= this.take(registry);
    return send('application/json', await this.snapshot);
  }

  private async take(registry: Registry): Promise<Buffer> {
    let keptMs = 0;
    try {
      const { json, intervalMs } = await takeSnapshot(registry, this.sources, this.digest);
      keptMs = SHARED_FOR * intervalMs;
      return await promisify(gzip)(json, { level: constants.Z_BEST_SPEED });
    } finally {
      setTimeout(() => (this.snapshot = undefined), keptMs).unref();
    }
  }
}
