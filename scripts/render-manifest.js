// Writes deploy/kubernetes.yaml from the chart's defaults.
import fs from 'node:fs';
import { plainManifest } from '../test/harness/chart.js';

fs.writeFileSync(new URL('../deploy/kubernetes.yaml', import.meta.url), plainManifest());
