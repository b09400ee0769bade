// Usage, as root: bench/isolate.sh node test/harness/screenshots.js FOLDER
// Stages a few pods under a real agent, and pictures each view of the page: light, dark and on a phone.
import { inScope } from '../../bench/measure.js';
import { launchBrowser, openTab } from '../support/browser.js';
import { Pods } from '../support/pods.js';
import { temporaryFolder } from '../support/processes.js';
import { sleep } from '../support/wait.js';
import { buildWorkload } from './workload.js';

const [folder, seconds = 60] = process.argv.slice(2);
const MIB = 2 ** 20;
const SCREENS = {
  light: { viewport: { width: 1280, height: 437 } },
  dark: { viewport: { width: 1440, height: 900 }, colorScheme: 'dark' },
  phone: { viewport: { width: 390, height: 780 }, deviceScaleFactor: 2, isMobile: true, hasTouch: true },
};

buildWorkload();
await inScope(async ({ scope, start, keep }) => {
  const pods = keep(await Pods.in(scope));
  const [api, thumbnails, render, exporter, worker, redis] = [
    ['shop', 'web-6d8f7b', 'api'],
    ['shop', 'web-6d8f7b', 'thumbnails'],
    ['batch', 'report-29140', 'render'],
    ['batch', 'report-29140', 'export'],
    ['mail', 'sender-0', 'worker'],
    ['shop', 'cache-0', 'redis'],
  ].map((names) => pods.add(...names));
  api.limitMemory(128 * MIB);
  thumbnails.limitCpu(10_000);
  thumbnails.limitMemory(64 * MIB);
  for (const [cgroup, size] of [
    [api, 70],
    [thumbnails, 40],
    [redis, 150],
    [worker, 12],
  ])
    cgroup.start('use', 0, size, 'wait');
  thumbnails.start('compete', 0, 'spin').go();
  api.start('compete', 0, 'doze').go();
  worker.start('troubled');
  const agent = await start(pods.flags);
  const browser = await launchBrowser();
  const tabs = [];
  for (const [name, options] of Object.entries(SCREENS))
    tabs.push([name, await openTab(browser, `${agent.url}/ui/`, options)]);

  const file = `${temporaryFolder()}/data`;
  await exporter.run('exec', '/bin/dd', 'if=/dev/zero', `of=${file}`, 'bs=1M', 'count=8');
  for (let round = 0; round < seconds / 10; round++) {
    render.start('use', 2000 + 700 * (round % 3), 30 + 15 * round);
    exporter.start('direct', file, 1500, 500);
    await sleep(10_000);
  }
  for (const [name, tab] of tabs) {
    await tab.screenshot({ path: `${folder}/node-${name}.png` });
    for (const [view, fragment] of [
      ['workload', 'workload=shop/web-6d8f7b/thumbnails'],
      ['agent', 'agent'],
    ]) {
      await tab.goto(`${agent.url}/ui/#${fragment}`);
      await sleep(300);
      await tab.screenshot({ path: `${folder}/${view}-${name}.png`, fullPage: true });
    }
    for (const fault of tab.faults) console.error(fault);
  }
  await browser.close();
});
process.exit();
