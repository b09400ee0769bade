// Runs test files in one process, because starting Node for each takes seconds in an emulated guest.
import { after } from 'node:test';
import { pathToFileURL } from 'node:url';

// One module imports them all, so that every suite is declared before the first one runs.
const imports = process.argv.slice(2).map((file) => `import ${JSON.stringify(pathToFileURL(file))};`);
await import(`data:text/javascript,${encodeURIComponent(imports.join(''))}`);

// A test that fails can leave a handle open, which must not hang the run.
after(() => setTimeout(() => process.emit('beforeExit'), 1000).unref());
