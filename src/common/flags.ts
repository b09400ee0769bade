import { UsageError } from './errors.js';
import { cleaned, itemsOf, linesOf, type Source, singleValue } from './typed.js';

/** A command-line flag, which is also an environment variable. Its name is its key in a table, in kebab case. */
export interface Flag<Value> {
  /** Its placeholder in help. A switch has none. */
  readonly argument: string | undefined;
  readonly help: string;
  /** As a user would write it. */
  readonly fallback: string | undefined;
  /** Takes each occurrence's text. Throws UsageError. */
  resolve(texts: readonly string[], source?: Source): Value;
}

export type FlagTable = Record<string, Flag<unknown>>;
export type FlagValues<Table extends FlagTable> = { [Key in keyof Table]: ReturnType<Table[Key]['resolve']> };
type Parser<Value> = (text: string) => Value;

export function flagName(key: string): string {
  return `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

function variableName(key: string): string {
  return `CGWATCH_${flagName(key).slice(2).replaceAll('-', '_').toUpperCase()}`;
}

/** Adds the text to the message of a UsageError. */
export function quoting<Value>(parse: Parser<Value>): Parser<Value> {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof UsageError ? new UsageError(`${JSON.stringify(text)}: ${error.message}`) : error;
    }
  };
}

export function flag<Value>(argument: string, fallback: string, parse: Parser<Value>, help: string): Flag<Value> {
  const { resolve } = optionalFlag(argument, parse, help);
  return { argument, fallback, help, resolve: (texts, source) => resolve([fallback, ...texts], source) as Value };
}

export function optionalFlag<Value>(argument: string, parse: Parser<Value>, help: string): Flag<Value | undefined> {
  const resolve = (texts: readonly string[], source: Source = 'flag'): Value | undefined =>
    texts.slice(-1).map(quoting((typed) => parse(singleValue(typed, argument, source))))[0];
  return { argument, fallback: undefined, help, resolve };
}

/** Repeatable, and each occurrence may be a list. */
export function listFlag<Value>(
  argument: string,
  parse: Parser<Value>,
  help: string,
  fallback?: string,
): Flag<Value[]> {
  const items = (texts: readonly string[]): string[] => texts.flatMap(quoting(itemsOf));
  return {
    argument,
    fallback,
    help,
    resolve: (texts) => items(texts.length > 0 || !fallback ? texts : [fallback]).map(quoting(parse)),
  };
}

/** Repeatable, and each occurrence may have several lines. Their commas, spaces and quotes are left to `parse`. */
export function linesFlag<Value>(
  argument: string,
  parse: (line: string, source: Source) => Value[],
  help: string,
): Flag<Value[]> {
  const resolve = (texts: readonly string[], source: Source = 'flag'): Value[] =>
    texts.flatMap(quoting(linesOf)).flatMap(quoting((line) => parse(line, source)));
  return { argument, fallback: undefined, help, resolve };
}

export function switchFlag(help: string): Flag<boolean> {
  return { ...flag('', 'false', boolean, help), argument: undefined, fallback: undefined };
}

/** A variable's text, if it has more than spaces and quotes. An env file can leave a byte-order mark in its name. */
function inherited(name: string, environment: NodeJS.ProcessEnv): string[] {
  const stem = (spelling: string): string =>
    cleaned(spelling)
      .toUpperCase()
      .replace(/[-_]|S$/g, '');
  const alike = Object.keys(environment).filter((key) => stem(key) === stem(name) && cleaned(environment[key] ?? ''));
  const found = alike.find((key) => key === name) ?? alike.find((key) => cleaned(key) === name);
  if (found === undefined && alike[0]) throw new UsageError(`is misspelt as ${alike[0]}`);
  return found === undefined ? [] : [environment[found] ?? ''];
}

/** The command line wins over the environment. */
export function resolveFlags<Table extends FlagTable>(
  table: Table,
  given: Record<string, string[] | true | undefined>,
  environment: NodeJS.ProcessEnv,
): FlagValues<Table> {
  const entries = Object.entries(table).map(([key, { resolve }]) => {
    const typed = given[key] === true ? ['true'] : given[key];
    try {
      return [key, typed ? resolve(typed) : resolve(inherited(variableName(key), environment), 'variable')];
    } catch (error) {
      const source = typed ? flagName(key) : `${variableName(key)} (${flagName(key)})`;
      throw error instanceof UsageError ? new UsageError(`${source} ${error.message}`) : error;
    }
  });
  return Object.fromEntries(entries) as FlagValues<Table>;
}

export function text(value: string): string {
  if (value === '') throw new UsageError('expected a value');
  return value;
}

export function boolean(value: string): boolean {
  if (/^(true|1|yes|on)$/i.test(value)) return true;
  if (/^(false|0|no|off)$/i.test(value)) return false;
  throw new UsageError('expected true or false');
}

export function oneOf<const Choice extends string>(choices: readonly Choice[]): Parser<Choice> {
  return (value) => {
    const choice = choices.find((candidate) => candidate === value);
    if (choice === undefined) throw new UsageError(`expected one of ${choices.join(', ')}`);
    return choice;
  };
}

export function integer(least: number, most: number): Parser<number> {
  return (value) => {
    if (/^\d+$/.test(value) && Number(value) >= least && Number(value) <= most) return Number(value);
    throw new UsageError(`expected a whole number from ${least} to ${most}`);
  };
}

const SIZE_UNITS: Record<string, number> = { '': 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };

/** Bytes, from text such as "64KiB" or Kubernetes' "64Ki". */
export function size(least: string, most: string): Parser<number> {
  const bytes = (value: string): number => {
    const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?(?:([KMG])i)?B?$/i.exec(value) ?? [];
    return Math.floor(Number(amount) * (SIZE_UNITS[unit.toLowerCase()] ?? 1));
  };
  return (value) => {
    if (bytes(value) >= bytes(least) && bytes(value) <= bytes(most)) return bytes(value);
    throw new UsageError(`expected a size from ${least} to ${most}, in KiB, MiB or GiB`);
  };
}

const DURATION_UNITS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** Milliseconds, from text such as "30s" or "1m30s". */
export function duration(value: string): number {
  if (!/^(0|(\d+(\.\d+)?(ms|s|m|h))+)$/.test(value))
    throw new UsageError('expected a duration such as 500ms, 30s or 2m');
  const terms = [...value.matchAll(/([\d.]+)(ms|s|m|h)/g)];
  return terms.reduce((total, [, amount, unit = '']) => total + Number(amount) * (DURATION_UNITS[unit] ?? 0), 0);
}

/** A path below the cgroup root, with one leading slash and no trailing one. */
export function cgroupPath(value: string): string {
  const names = text(value)
    .split('/')
    .filter((name) => name !== '' && name !== '.');
  if (names.includes('..')) throw new UsageError('a cgroup path cannot contain ".."');
  return `/${names.join('/')}`;
}
