import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { after, afterEach, before, describe, test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import { boxOf, httpGet, PATIENT } from '../support/agent.js';
import { launchBrowser, openTab, PATIENCE_MS } from '../support/browser.js';
import { makeScope, WITH_CONTROLLERS } from '../support/cgroups.js';
import { HOST_ONLY } from '../support/places.js';
import { Pods } from '../support/pods.js';
import { eventually } from '../support/wait.js';

const MIB = 2 ** 20;
const MARKUP = '"><img src=x onerror=alert(1)><script>alert(2)</script>&id=#%';
const TURNED = 'txt.\u202eexe\n$(id)';
const LONG = 'W'.repeat(1500);
const PHONE = { viewport: { width: 360, height: 700 }, isMobile: true, hasTouch: true };

const until = (what, check) => eventually(what, check, 50, PATIENCE_MS);
async function becomes(read, expected) {
  await until(`${expected}`, async () => {
    const seen = await read();
    if (expected instanceof RegExp ? expected.test(seen) : isDeepStrictEqual(seen, expected)) return true;
    throw new Error(`it is ${seen}`);
  });
}
const namesIn = (tab) => tab.locator('tbody .name a').allTextContents();
const rowOf = (tab, name) => tab.locator('tbody tr', { hasText: name });
const region = (tab, name) => tab.getByRole('region', { name, exact: true });
const says = (locator, expected) => becomes(() => locator.textContent(), expected);
const isTooWide = (tab) => tab.evaluate((width) => document.documentElement.scrollWidth > width, PHONE.viewport.width);

/** The pixels of a plot that have a colour of the style sheet. */
function pixelsOf(tab, title, colour) {
  return region(tab, title)
    .locator('canvas')
    .evaluate((canvas, name) => {
      const wanted = getComputedStyle(canvas).getPropertyValue(name).match(/\w\w/g);
      const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
      const isClose = (at) => wanted.every((hex, part) => Math.abs(data[at + part] - Number.parseInt(hex, 16)) < 8);
      return data.filter((alpha, at) => at % 4 === 3 && alpha > 128 && isClose(at - 3)).length;
    }, `--${colour}`);
}

/** Serves the agent below /nodes/a, and its page alone at /live. Like a port-forward, it hangs up without an agent. */
async function startProxy(lab) {
  const server = http.createServer((request, response) => {
    const path = request.url.replace(/^\/nodes\/a/, '').replace(/^\/live\/?/, '/ui/');
    if (path === request.url) return response.writeHead(404).end();
    http
      .get(lab.agent.url + path, { agent: false, headers: request.headers }, (answer) => {
        answer.on('error', () => response.destroy()).pipe(response.writeHead(answer.statusCode, answer.headers));
      })
      .on('error', () => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${server.address().port}`, stop: () => server.close().closeAllConnections() };
}

describe('the page', { skip: HOST_ONLY.skip || WITH_CONTROLLERS.skip }, () => {
  const lab = {};
  const tabs = [];
  const open = async (path, options) => tabs[tabs.push(await openTab(lab.browser, lab.proxy.url + path, options)) - 1];
  const snapshot = async () => JSON.parse((await httpGet(`${lab.agent.url}/ui/data`)).body);

  before(async () => {
    lab.box = boxOf(makeScope());
    const { scope, keep, start } = lab.box;
    const pods = keep(await Pods.in(scope));
    const api = pods.add('shop', 'web', 'api', { labels: { team: 'blue', token: 'not-chosen' } });
    const [thumbnails, redis] = [pods.add('shop', 'web', 'thumbnails'), pods.add('shop', 'cache', 'redis')];
    thumbnails.limitCpu(2000);
    thumbnails.limitMemory(64 * MIB);
    for (const [cgroup, size] of [
      [api, 12],
      [thumbnails, 30],
      [redis, 50],
    ])
      await cgroup.start('use', 0, size, 'wait', 'an-argument').line();
    thumbnails.start('compete', 0, 'spin').go();
    pods.add('evil', MARKUP, TURNED, { image: MARKUP }).start('wait');
    pods.add('evil', 'long', LONG).start('wait');
    pods.add('mail', 'sender', 'worker').start('troubled');
    const flags = [...pods.flags, ...PATIENT, '--pod-labels', 'team', '--exited-retention', '1h'];
    Object.assign(lab, { pods, api, thumbnails, redis, flags });
    lab.agent = await start(flags, { env: { NODE_DEBUG: 'esm' } });
    lab.browser = await launchBrowser();
    lab.proxy = keep(await startProxy(lab));
  });
  afterEach(() => {
    for (const { faults, asked } of tabs) {
      assert.deepEqual(faults.splice(0), []);
      assert.deepEqual(
        asked.filter((url) => !url.startsWith(`${lab.proxy.url}/`)),
        [],
      );
    }
  });
  after(async () => {
    await lab.browser?.close();
    await lab.box.close();
  });

  test('its code is loaded for the first look, and a look is no scrape', async () => {
    const { agent, pods } = lab;
    const isLoaded = () => /dist\/bin\/page-\w+\.js/.test(agent.stderr);
    assert.match((await httpGet(agent.url)).body, /href="ui\/"/);
    await agent.scrape();
    assert.ok(!isLoaded());

    const job = pods.add('batch', 'once', 'job');
    await job.run('use', 30, 1);
    await until('its name', async () => (await snapshot()).rows.some(({ name }) => name === 'batch/once/job'));
    const used = await job.finalCpuSeconds();
    await job.remove();
    await until('its end', async () => (await snapshot()).rows.find(({ id }) => id === job.path).hasEnded);
    await until('the code', isLoaded);
    const [first, second] = [await agent.scrape(), await agent.scrape()];
    const total = (scrape) => scrape.get('cgwatch_container_cpu_seconds_total', { pod: 'once' });
    assert.deepEqual([first.get('cgwatch_scrapes_total'), total(first)], [1, 0]);
    for (const figure of [total(second), first.get('container_cpu_usage_seconds_total', { id: job.path })])
      assert.ok(Math.abs(figure - used) < 0.005, `${figure} for ${used}`);
  });

  test('is sent only what /metrics tells', async () => {
    const { body } = await httpGet(`${lab.agent.url}/metrics`);
    const { rows, agentMetrics, probes, page, ...rest } = await snapshot();
    const texts = [];
    JSON.stringify([rows.map(({ name, role, ...row }) => row), rest], (_, value) => {
      if (typeof value === 'string') texts.push(value);
      return value?.waitSeconds === undefined ? value : value.id;
    });
    assert.ok(texts.includes('blue') && texts.includes(lab.api.path));
    assert.deepEqual(
      texts.filter((text) => !body.includes(`=${JSON.stringify(text)}`)),
      [],
    );
    assert.deepEqual(
      agentMetrics.match(/^# .*/gm).filter((line) => !body.includes(line)),
      [],
    );
    assert.doesNotMatch(JSON.stringify([rows, agentMetrics, probes]), /not-chosen|an-argument|127\.0\.0\.1/);
    assert.equal((await httpGet(`${lab.agent.url}/ui/../package.json`, { path: '/ui/../package.json' })).status, 404);
  });

  test('marks trouble, and sorts', async () => {
    lab.tab = await open('/nodes/a/ui/');
    const { tab } = lab;
    await says(rowOf(tab, 'thumbnails').locator('.status'), /^Throttled/);
    await says(rowOf(tab, 'sender').locator('.status'), /^DNS/);
    await says(rowOf(tab, 'once').locator('.status'), /^(Ended|Exited)/);
    assert.equal(await rowOf(tab, 'redis').locator('.status').textContent(), '');
    await becomes(async () => (await namesIn(tab)).slice(0, 2).sort(), ['mail/sender/worker', 'shop/web/thumbnails']);
    assert.match(await rowOf(tab, 'thumbnails').locator('.memory').textContent(), /^3\dMof 64M$/);
    assert.match(await rowOf(tab, 'redis').locator('.memory .line').getAttribute('d'), /^M.*L/);

    const bySize = ['shop/cache/redis', 'shop/web/thumbnails', 'shop/web/api'];
    await tab.getByRole('button', { name: 'Memory' }).click();
    assert.deepEqual((await namesIn(tab)).slice(0, 3), bySize);
    await tab.getByRole('button', { name: 'Memory' }).press('Enter');
    // What has no figure is last either way.
    assert.deepEqual((await namesIn(tab)).slice(-4), [...bySize.reverse(), 'batch/once/job']);
    assert.equal(await tab.locator('[aria-sort=ascending]').textContent(), 'Memory');
    await tab.getByRole('button', { name: 'Workload' }).click();
    assert.deepEqual((await namesIn(tab)).map((name) => name[0]).join(''), 'beemsss');
  });

  test('searches, and can be used with the keyboard alone', async () => {
    const { tab } = lab;
    const search = async (text) => {
      await tab.getByRole('searchbox').fill(text);
      return namesIn(tab);
    };
    assert.deepEqual(await search('team=blue  THUMB'), ['shop/web/thumbnails']);
    assert.deepEqual(await search(`containerd://${lab.redis.containerId}`), ['shop/cache/redis']);
    assert.deepEqual(await search('images.test/worker'), ['mail/sender/worker']);
    assert.deepEqual(await search('(.*'), []);
    assert.equal(await tab.getByRole('status').textContent(), 'No workload matches “(.*”.');
    await search('shop/cache');
    await tab.getByLabel('All cgroups').check();
    assert.deepEqual(await namesIn(tab), ['shop/cache', 'shop/cache/redis']);
    await tab.getByLabel('All cgroups').uncheck();

    await tab.keyboard.type('/shop/web');
    for (const key of ['ArrowDown', 'ArrowDown', 'Enter']) await tab.keyboard.press(key);
    await says(tab.locator('h1'), 'shop/web/thumbnails');
    await tab.keyboard.press('Escape');
    await says(tab.locator(':focus'), 'shop/web/thumbnails');
    assert.equal(new URL(tab.url()).hash, '#search=shop/web&sort=name');
  });

  test('plots a workload against its limits, and says what is wrong and who takes its CPU', async (t) => {
    const { tab } = lab;
    await rowOf(tab, 'thumbnails').locator('.memory').click();
    await says(region(tab, 'Findings'), /Its own CPU quota of 0.02 CPU.*cgwatch why shop\/web\/thumbnails$/);
    await says(region(tab, 'CPUs'), /used 0\.0[123]quota 0\.02/);
    await says(region(tab, 'Memory'), /working set 3\dMlimit 64M/);
    await says(region(tab, 'Waits for a CPU'), /99th percentile \d+ms/);
    await says(region(tab, 'DNS queries'), /No queries/);
    for (const colorScheme of ['dark', 'light']) {
      await tab.emulateMedia({ colorScheme });
      for (const [title, colour] of [
        ['CPUs', 'first'],
        ['CPUs', 'limit'],
        ['Memory', 'first'],
        ['Memory', 'limit'],
      ])
        await until(`${title} in ${colour}`, async () => (await pixelsOf(tab, title, colour)) > 5);
    }
    await region(tab, 'Memory').locator('.u-over').hover();
    await says(region(tab, 'CPUs').locator('time'), /^\d\d:\d\d:\d\d$/);

    const rivals = [lab.api, lab.redis].map((cgroup) => cgroup.start('compete', 0, 'spin'));
    t.after(() => Promise.all(rivals.map((rival) => rival.stop())));
    for (const rival of rivals) rival.go();
    await tab.goto(`${lab.proxy.url}/nodes/a/ui/#workload=mail/sender/worker`);
    await says(region(tab, 'DNS queries'), /answered 0failed [1-9]/);
    await says(region(tab, 'Findings'), /fail with SERVFAIL/);
    await tab.goto(`${lab.proxy.url}/nodes/a/ui/#workload=shop/web/api`);
    await region(tab, 'Who takes its CPU').getByRole('link', { name: 'shop/cache/redis' }).click();
    await says(tab.locator('h1'), 'shop/cache/redis');
  });

  test('shows hostile names as text, also on a phone and from a shared address', async () => {
    const shown = `evil/${MARKUP}/txt.\\u202eexe\\u000a$(id)`;
    const tab = await open('/live#search=evil&sort=name', PHONE);
    await becomes(() => namesIn(tab), [shown, `evil/long/${LONG}`]);
    assert.ok(!(await isTooWide(tab)));
    for (const [index, name] of [`evil/long/${LONG}`, shown].entries()) {
      await tab.goto(`${lab.proxy.url}/live#search=evil&sort=name&reverse`);
      await tab.locator('tbody .name a').nth(index).tap();
      await says(tab.locator('h1'), name);
      assert.ok(!(await isTooWide(tab)));
    }
    await tab.goto(tab.url().replace('/live#', '/nodes/a/ui#'));
    await says(tab.locator('h1'), shown);
    assert.ok((await tab.title()).startsWith(shown));
    assert.equal(await tab.locator('code').textContent(), `cgwatch why '${shown}'`);
    assert.deepEqual([await tab.locator('img').count(), await tab.locator('script').count(), tab.faults], [0, 1, []]);

    const attempts = await tab.evaluate(async (other) => {
      const outcome = (action) =>
        Promise.resolve()
          .then(action)
          .then(
            () => 'allowed',
            () => 'refused',
          );
      return [
        await outcome(() => (document.body.innerHTML = '<b>')),
        await outcome(() => fetch(other, { mode: 'no-cors' })),
      ];
    }, `${lab.agent.url}/healthz`);
    assert.deepEqual(attempts, ['refused', 'refused']);
    await tabs.pop().close();
  });

  test('keeps a workload that ends while it is shown, and leads to its successor', async () => {
    const { tab } = lab;
    await lab.redis.remove();
    await says(tab.locator('main'), /It has ended/);
    assert.ok((await pixelsOf(tab, 'Memory', 'first')) > 5);
    const successor = lab.pods.add('shop', 'cache', 'redis');
    successor.start('wait');
    await tab.getByRole('link', { name: 'runs under its name now' }).click();
    await says(region(tab, 'Details'), new RegExp(successor.containerId));
    await tab.goto(`${lab.proxy.url}/nodes/a/ui/#workload=no/such/one`);
    await says(tab.locator('main'), /^no\/such\/oneThis agent knows no such workload/);
  });

  test('asks for nothing while it is hidden', async () => {
    const { tab } = lab;
    await tab.clock.install();
    // A browser without a screen never hides a tab by itself.
    const hide = (value) =>
      tab.evaluate((value) => {
        Object.defineProperty(document, 'hidden', { value, configurable: true });
        document.dispatchEvent(new Event('visibilitychange'));
        return window.fetches;
      }, value);
    await tab.evaluate(() => {
      const { fetch } = window;
      window.fetches = 0;
      window.fetch = (...parameters) => ++window.fetches && fetch(...parameters);
    });
    await until('a request', async () => (await hide(false)) > 0);
    const asked = await hide(true);
    for (let round = 0; round < 3; round++) await snapshot().then(() => tab.clock.runFor(10_000));
    assert.equal(await hide(true), asked);
    await hide(false);
    await until('another', () => tab.evaluate((asked) => window.fetches > asked, asked));
  });

  test('says when the agent is away, and goes on with one that has other probes', async () => {
    const { tab } = lab;
    await tab.getByRole('link', { name: 'Agent' }).click();
    await says(region(tab, 'Probes'), /schedAttachedwaits: (sched_info|wakeups).*syscallsOff/);
    await tab.goto(`${lab.proxy.url}/nodes/a/ui/#workload=shop/web/thumbnails`);
    await lab.agent.whileFrozen(async () => {
      const alarm = () => tab.clock.runFor(2000).then(() => tab.locator('.alarm').textContent());
      await becomes(alarm, /The agent is slow to answer/);
    });
    await lab.agent.stop();
    await says(tab.getByRole('alert'), /The agent does not answer.*These figures are from \d\d:/);
    assert.match(await region(tab, 'Memory').textContent(), /working set 3\dM/);

    lab.agent = await lab.box.start([...lab.flags, '--probes', 'cgroup']);
    await says(region(tab, 'Who takes its CPU'), /The probe sched is off/);
    await says(tab.locator('.alarm'), '');
    await says(region(tab, 'CPUs'), /used 0\.0[123]quota/);
    await says(region(tab, 'Findings'), /Its own CPU quota/);
    assert.ok((await pixelsOf(tab, 'Waits for a CPU', 'second')) > 0, 'what the first agent told is still there');
    await tab.getByRole('link', { name: 'Workloads' }).click();
    await says(tab.locator('.notes'), /The probes .*dns.* are off/);
    assert.equal(await tab.getByRole('button', { name: 'DNS' }).count(), 0);
  });

  test('can be turned off', async () => {
    const { url } = await lab.box.start(['--ui', 'false', '--probes', 'none']);
    for (const path of ['/ui', '/ui/', '/ui/data']) {
      const { status, body } = await httpGet(url + path);
      assert.deepEqual([status, body], [404, 'the page is off: the agent runs with --ui false\n']);
    }
    assert.doesNotMatch((await httpGet(url)).body, /ui\//);
  });
});
