import { Options } from './options.js';
import { ASSIGNERS, CONTAINER_CLIENTS, PLAIN, RULES, SHELLS, WRAPPERS } from './programs.js';
import { EXPANSION, type Text, wordsOf } from './text.js';

export interface Program {
  rules: Options[];
  isShell?: boolean;
  wraps?: boolean;
  isPlain?: boolean;
  assigns?: boolean;
  entersContainers?: boolean;
}

/** A program, and the words that may be its arguments. */
export interface Run {
  program: Program;
  from: number;
  to: number;
  /** Whether only wrappers come before it. */
  isRun: boolean;
}

/** The most programs whose rules hold for one word. */
const MOST_AT_ONCE = 6;
/** A file, or an image with its tag. */
const PROGRAM_NAME = /^(?:[\w.~\0/-]*\/)?([\w.-]+)(?::[\w.-]+)?$/;
/** An option that names the program which the later arguments are for. */
const PROGRAM_OPTION = /^--(?:entrypoint|command|cmd|exec|program)=/;
/** As in mysql-8.0. */
const VERSION = /-\d[\d.]{0,8}$/;
const INDIRECT = /^(?:[$`].{1,256}|(?:[\w.~\0/-]{0,256}\/)?\0)$/;
/** The program's name in $(which NAME) and in ${VARIABLE:-NAME}. */
const LOOKED_UP =
  /^(?:\$\(|`) ?(?:which|command -v|type -[pP]|whence|realpath|readlink -f) +([\w./-]+)|^\$\{\w+:?[-=]([\w./-]+)/;
const VARIABLE = /^\$\{?(\w+?)(?:_?(?:bin|binary|cmd|command|exe|exec|path|prog|client))?\}?$/i;
/** Options whose value is often the name of a service, and so of its client. */
export const NAMES_A_THING =
  /^(?:-h|--?(?:i?name|user|group|host|hostname|network|link|namespace|container|service|label))$/;

/** Whether the word after its name can be a program's name, as in `sudo mysql` and `openssl passwd`. */
function takesCommands({ wraps, rules }: Program): boolean {
  return wraps === true || rules.some(({ rule }) => rule.when !== undefined);
}

/** Passes over the options of an `exec`, to the container's name or the word before a `--`. */
function containerAt(words: readonly Text[], from: number): number {
  let index = from;
  for (let word = words[index]?.value; word?.startsWith('-'); word = words[++index]?.value) {
    if (word === '--') return index - 1;
    if (/^(?:-[ceunw]|--(?:container|env|user|namespace|workdir))$/.test(word)) index++;
  }
  return index;
}

/** Finds the programs of the table in a command. */
export class Catalogue {
  /** The rules for any program. */
  readonly common: Options[] = [];
  private readonly byName = new Map<string, Program>();
  private readonly prefixes: string[] = [];

  constructor() {
    for (const options of RULES.map((rule) => new Options(rule))) {
      if (options.rule.programs === '*') this.common.push(options);
      else for (const name of wordsOf(options.rule.programs)) this.entry(name).rules.push(options);
    }
    for (const name of wordsOf(SHELLS)) this.entry(name).isShell = true;
    for (const name of wordsOf(`${WRAPPERS} ${SHELLS}`)) this.entry(name).wraps = true;
    for (const name of wordsOf(CONTAINER_CLIENTS))
      Object.assign(this.entry(name), { wraps: true, entersContainers: true });
    for (const name of wordsOf(PLAIN)) this.entry(name).isPlain = true;
    for (const name of wordsOf(ASSIGNERS)) this.entry(name).assigns = true;
    for (const [name, { rules }] of this.byName)
      if (!name.endsWith('*')) rules.push(...(this.family(name)?.rules ?? []));
  }

  /**
   * Wrappers are too many to list, and their options too, so a program's name counts wherever it stands, unless the
   * command is known to run no other. A name that may only be a container's or a user's does not end an earlier one's rules.
   */
  runs(words: readonly Text[], start: number): Run[] {
    const runs: Run[] = [];
    let open: Run[] = [];
    let [searching, isKnown, afterPlain] = [true, true, false];
    const close = (at: number, keep: (run: Run, index: number) => boolean): void => {
      open = open.filter((run, index) => {
        if (!keep(run, index)) run.to = at;
        return run.to > at;
      });
    };
    for (let index = start; index < words.length; index++) {
      const word = words[index]?.value ?? '';
      if (word === '-exec' || word === '-execdir' || word === '-ok') [searching, afterPlain] = [true, false];
      if (!searching) continue;
      if (word === '--') {
        close(
          index,
          ({ program }) =>
            program.isShell ||
            program.rules.some(({ rule }) => rule.operands || rule.readsPastDashes || rule.joinsAfter !== undefined),
        );
        afterPlain = false;
      }
      if (word === 'exec' && open.at(-1)?.program.entersContainers) {
        index = containerAt(words, index + 1);
        continue;
      }
      const named = this.find(word.replace(index === start ? VERSION : PROGRAM_OPTION, ''));
      const program = named ?? this.findIndirect(words[index], index === start);
      if (index === start) [searching, isKnown] = [!named || named.wraps === true, program !== undefined];
      if (!program || NAMES_A_THING.test(words[index - 1]?.value ?? '') || (afterPlain && word.includes('/'))) continue;
      // In `sudo -u mongo mkdir -p x`, the first name was not a program's.
      close(index, (run) => run.from !== index || run.from === start + 1 || takesCommands(run.program));
      if (open.length === MOST_AT_ONCE) close(index, (_, place) => place !== 1);
      if (program.rules.length > 0 && open.some((run) => run.program === program && !program.wraps)) continue;
      const isRun = isKnown && open.every((run) => run.program.wraps);
      const run = { program, from: index + 1, to: words.length, isRun };
      runs.push(run);
      open.push(run);
      afterPlain = program.isPlain === true;
    }
    return runs;
  }

  private find(word: string): Program | undefined {
    if (word.length > 256 || word.startsWith('-')) return undefined;
    const name = /[/.:=]/.test(word) ? PROGRAM_NAME.exec(word)?.[1]?.replace(/\.(?:exe|sh|py)$/, '') : word;
    return name === undefined ? undefined : (this.byName.get(name) ?? this.family(name));
  }

  /** The program that a variable or a substitution stands for, by its name or its value. */
  private findIndirect(word: Text | undefined, isFirst: boolean): Program | undefined {
    if (!word || !INDIRECT.test(word.value)) return undefined;
    const written = word.value.endsWith(EXPANSION) ? (word.alias ?? '') : word.value;
    const [, found, fallback] = LOOKED_UP.exec(written) ?? [];
    const variable = VARIABLE.exec(written)?.[1]?.toLowerCase().replaceAll('_', '-');
    // As an argument, $MYSQL_HOST is none of the programs that start with mysql.
    const byVariable =
      variable?.includes('-') && !isFirst
        ? this.byName.get(variable)
        : this.find(variable === 'shell' ? 'sh' : (variable ?? ''));
    const program = variable ? byVariable : this.find(found ?? fallback ?? written.split(' ', 1).join());
    return program?.isPlain && variable ? undefined : program;
  }

  private family(name: string): Program | undefined {
    const prefix = /[^\w-]/.test(name) ? undefined : this.prefixes.find((start) => name.startsWith(start));
    return prefix === undefined ? undefined : this.byName.get(`${prefix}*`);
  }

  private entry(name: string): Program {
    const known = this.byName.get(name);
    if (known) return known;
    const program = { rules: [] };
    this.byName.set(name, program);
    if (name.endsWith('*')) this.prefixes.push(name.slice(0, -1));
    return program;
  }
}
