import { UsageError } from '../common/errors.js';
import { duration, type FlagTable, type FlagValues, flag, oneOf } from '../common/flags.js';
import { printable } from '../common/text.js';

export interface CommandSpec<Table extends FlagTable = FlagTable> {
  flags: Table;
  operand?: [name: string, help: string];
  action(values: FlagValues<Table>, operand: string | undefined): Promise<void>;
}

export function defineCommand<Table extends FlagTable>(spec: CommandSpec<Table>): CommandSpec<Table> {
  return spec;
}

export const OUTPUT_FLAG = flag('FORMAT', 'text', oneOf(['text', 'json']), 'text or json');

function interval(value: string): number {
  if (duration(value) < 100) throw new UsageError('expected at least 100ms');
  return duration(value);
}

export const INTERVAL_FLAG = flag('DURATION', '2s', interval, 'The time that rates are measured over');

export function warn(message: string): void {
  process.stderr.write(`cgwatch: ${printable(message)}\n`);
}

/** Resolves once the text is written, so that a slow reader slows the writer; to false if it could not be. */
export function print(text: string | Buffer): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}
