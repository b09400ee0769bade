// Makes what the tests of the DaemonSet and the Compose file need and a guest, which has no network, cannot. It is a
// program of its own because its downloads block, and other tests run meanwhile.
import fs from 'node:fs';
import { renderChart } from './chart.js';
import { dockerPrograms } from './docker-programs.js';
import { buildAgentImage } from './image.js';
import { DAEMONSET_INPUTS, RENDERED_CHART } from './paths.js';

console.error('cgwatch: building the image');
fs.mkdirSync(DAEMONSET_INPUTS, { recursive: true });
await buildAgentImage();
dockerPrograms();
const values = [
  'image.repository=localhost/cgwatch',
  'image.tag=test',
  'podMonitor.enabled=true',
  'replaceCadvisor=true',
];
fs.writeFileSync(RENDERED_CHART, JSON.stringify(renderChart(...values)));
