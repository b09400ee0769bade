import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { describe, test } from 'node:test';
import { HttpServer } from '../../dist/http/server.js';
import { gauge } from '../../dist/metrics/family.js';
import { Registry } from '../../dist/metrics/registry.js';
import { httpGet } from '../support/agent.js';
import { Scrape } from '../support/metrics.js';
import { eventually } from '../support/wait.js';

/** Serves `count` series, which take longer to read than the connection may be silent. */
async function slowServer(t, count) {
  let connection;
  const read = async () => {
    await once(connection.setTimeout(20), 'timeout');
    const write = (part, out) => out.series(Buffer.from(`part="${part}",pad="${'x'.repeat(1000)}"`), 7);
    return { families: [{ metric: gauge('slow', 'Slow.'), parts: count, write }] };
  };
  const registry = new Registry([{ group: 'slow', read }], ['slow'], () => {});
  const http = new HttpServer({ registry: () => registry, unready() {} }, console);
  const server = (await http.create()).on('connection', (socket) => (connection = socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  return { http, port: server.address().port };
}

describe('a silent HTTP connection', () => {
  for (const encoding of ['identity', 'gzip']) {
    test(`stays open while the agent is the slow one, with ${encoding} encoding`, async (t) => {
      const { http, port } = await slowServer(t, 3);
      const { body } = await httpGet(`http://127.0.0.1:${port}/metrics`, { headers: { 'accept-encoding': encoding } });
      assert.deepEqual([new Scrape(body).sum('slow'), http.failures.get('abandoned')], [21, 0]);
    });
  }

  test('is closed and counted once the client is the slow one', async (t) => {
    const { http, port } = await slowServer(t, Number.MAX_SAFE_INTEGER);
    const client = net.connect(port, '127.0.0.1').pause();
    t.after(() => client.destroy());
    client.write('GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n');
    await eventually('the client to be dropped', () => http.failures.get('abandoned') === 1);
    assert.match(String((await client.take(1).toArray())[0]), /^HTTP\/1.1 200/);
  });
});
