import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';

const OPTIONS = {
  cadvisor: { type: 'string', multiple: true, default: [] },
  baseline: { type: 'string' },
  rounds: { type: 'string', default: '4' },
};

function existing(flag, typed, inside = '') {
  const resolved = path.resolve(process.env.INIT_CWD ?? '.', typed);
  const file = path.join(resolved, inside);
  if (!fs.statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`${flag}: there is no file ${file}`);
  return resolved;
}

/** The benchmarks to run, of those that are `known`, and their options. Throws an error for the user. */
export function readArguments(args, known) {
  const { values, positionals } = parseArgs({ args, options: OPTIONS, allowPositionals: true });
  const unknown = positionals.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`there is no benchmark "${unknown}"; choose from ${known.join(', ')}`);
  if (!/^[1-9]\d*$/.test(values.rounds))
    throw new Error(`--rounds takes a whole number from 1, not "${values.rounds}"`);
  return {
    names: positionals.length > 0 ? positionals : known,
    rounds: Number(values.rounds),
    baseline: values.baseline && existing('--baseline', values.baseline, 'dist/bin/cgwatch.js'),
    cadvisor: values.cadvisor.map((program) => existing('--cadvisor', program)),
  };
}
