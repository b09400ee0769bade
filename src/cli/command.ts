import { type FlagTable, type FlagValues, flag, oneOf } from '../common/flags.js';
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

export function warn(message: string): void {
  process.stderr.write(`cgwatch: ${printable(message)}\n`);
}

/** Resolves once the text is written, so that a slow reader slows the writer; to false if it could not be. */
export function print(text: string | Buffer): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}
