// Usage: node judge.js FILE
// Sums up the runs that were recorded in the file. A test that every place skipped fails.
import fs from 'node:fs';
import { summarise } from './summary.js';

const results = fs.readFileSync(process.argv[2], 'utf8').trim().split('\n').map(JSON.parse);
const ran = new Set(results.filter(({ outcome }) => outcome !== 'skipped').map(({ name }) => name));
summarise(
  results.map((result) =>
    ran.has(result.name) ? result : { ...result, outcome: 'FAILED', detail: `no kernel ran it: ${result.detail}` },
  ),
);
