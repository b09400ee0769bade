import type { Part, Rule } from './programs.js';
import { EVERY_LINE, type Input, STDIN } from './streams.js';
import { sliceOf, type Text, wordsOf } from './text.js';
import { maskGroups, maskValue } from './values.js';

/** What a rule has made of a word. Nothing more is looked for in one that is `done`, and one that is `taken` is no other program's option. */
export type Role = 'done' | 'harmless' | 'taken';

/** What the rules have found in one command. */
export interface Findings {
  roles: (Role | undefined)[];
  scripts: Text[][];
  stdin?: Input;
  /** The words that name a file with a secret in it. */
  files?: Text[];
  setters?: RegExp;
  assigns?: true;
}

type Meaning = 'secret' | 'attached' | 'harmless' | 'script' | 'valued' | 'file' | Part;

export const LONG_OPTION = /^--(?:[A-Za-z][\w-]*(?:=|$)|$)/;

/** A row of the table, ready to be applied. */
export class Options {
  private readonly meanings = new Map<string, Meaning>();
  private readonly conditions: RegExp[];

  constructor(readonly rule: Rule) {
    for (const meaning of ['valued', 'file', 'harmless', 'script', 'attached', 'secret'] as const)
      for (const option of wordsOf(rule[meaning])) this.meanings.set(option, meaning);
    for (const [options, part] of Object.entries(rule.partly ?? {}))
      for (const option of wordsOf(options)) this.meanings.set(option, part);
    this.conditions = wordsOf(rule.when).map((word) => {
      const choices = word
        .replaceAll('.', '\\.')
        .replaceAll('*', '.*')
        .replace(/(?<=^|\|)-(\w)(?=$|\|)/g, '-[A-Za-z]{0,8}$1[A-Za-z]{0,8}');
      return new RegExp(`^(?:${choices})$`, word.startsWith('-') ? '' : 'i');
    });
  }

  /** Reads the arguments from `from` up to `to`. One that is not `isRun` may be named without being run. */
  apply(words: readonly Text[], from: number, to: number, isRun: boolean, findings: Findings): void {
    const { operands, stdin, optionsFirst, joinsAfter, runsOperands, namesOperands } = this.rule;
    const start = this.startOfOperands(words, from, to);
    if (start === undefined) return;
    if (this.rule.setters) findings.setters = this.rule.setters;
    if (this.rule.assigns) findings.assigns = true;
    if (this.rule.readsArguments) findings.stdin ??= { program: this.rule.programs.split(' ', 1).join() };
    // After an option, the program's name may be only that option's value.
    const asks = isRun && !/^--\w/.test(words[from - 2]?.value ?? '') ? this.rule.asks : undefined;
    if (operands && start > from) findings.roles[start - 1] = 'done';
    const mayRun = runsOperands || (joinsAfter !== undefined && !isRun);
    let count = 0;
    let index = from;
    for (let word = words[index]; word && index < to; word = words[++index]) {
      if (word.value === asks) findings.roles[index] = 'harmless';
      else if (word.value.length > 1 && word.value.startsWith('-')) index += this.option(words, index, isRun, findings);
      else if (optionsFirst || (namesOperands && index < start - this.conditions.length)) break;
      else if (namesOperands) findings.roles[index] ??= 'harmless';
      else if (mayRun && /[\s;&|]/.test(word.value) && !words[index - 1]?.value.match(/^-(?![dtT]+$|-$)/)) {
        findings.scripts.push([word]);
        findings.roles[index] = 'done';
      } else if (isRun && count === joinsAfter) {
        findings.scripts.push(words.slice(index));
        findings.roles.fill('done', index);
        break;
      } else if (index >= start && count++ >= (operands?.skip ?? 0) && operands) maskGroups(word, operands.part);
    }
    if (stdin && (!optionsFirst || this.startOfOperands(words, from, index) !== undefined)) findings.stdin ??= stdin;
  }

  /** Undefined if the row does not hold. */
  startOfOperands(words: readonly Text[], from: number, to: number): number | undefined {
    let start = from;
    for (const condition of this.conditions) {
      let index = from;
      while (index < to && !condition.test(words[index]?.value ?? '')) index++;
      if (index === to) return undefined;
      if (!words[index]?.value.startsWith('-')) start = Math.max(start, index + 1);
    }
    return start;
  }

  /** The option's meaning, and where its value starts if that is attached. */
  private find(word: string): [meaning: Meaning | undefined, valueAt: number] {
    const equals = word.indexOf('=');
    const whole = this.meanings.get(equals < 0 ? word : word.slice(0, equals));
    if (whole || word.startsWith('--') || this.rule.spelled) return [whole, equals < 0 ? word.length : equals + 1];
    if (this.meanings.get(word.slice(0, 3)) === 'attached') return ['attached', 3];
    let at = 1;
    while (at < word.length - 1 && this.rule.switches?.includes(word.charAt(at))) at++;
    return [this.meanings.get(`-${word.charAt(at)}`), at + 1];
  }

  /** Returns how many further words the option takes. */
  private option(words: readonly Text[], index: number, isRun: boolean, findings: Findings): number {
    const [word, next] = [words[index], words[index + 1]];
    if (!word) return 0;
    const [meaning, valueAt] = this.find(word.value);
    if (!meaning) return 0;
    const taken = valueAt < word.value.length || word.value.endsWith('=') || meaning === 'attached' ? 0 : 1;
    const value = taken ? next : sliceOf(word, valueAt);
    const takesAny = meaning === 'valued' && this.rule.optionsFirst;
    if (!value || (taken && !takesAny && LONG_OPTION.test(value.value))) return 0;
    if (findings.roles[index] === 'taken' && meaning !== 'valued') return 0;
    // Unless ssh is known to be what runs, the options after its host are in view too, and are not its own.
    const isOwn = isRun || this.rule.joinsAfter === undefined;
    if (meaning === 'valued' && isOwn) for (let at = index; at <= index + taken; at++) findings.roles[at] ??= 'taken';
    if (meaning === 'valued' || findings.roles[index + taken] === 'done') return taken;
    if (meaning === 'file') {
      if (STDIN.test(value.value)) findings.stdin ??= EVERY_LINE;
      findings.files ??= [];
      findings.files.push(taken ? value : word);
      findings.roles[index] ??= 'taken';
      return taken;
    }
    if (meaning === 'script') findings.scripts.push([value]);
    else if (meaning instanceof RegExp) maskGroups(value, meaning);
    else if (typeof meaning === 'function') meaning(value);
    else if (meaning !== 'harmless') maskValue(value, 0, value.value.length);
    // The rest of a value that is partly secret may hold other secrets.
    if (typeof meaning !== 'string') findings.roles[index] = 'harmless';
    else findings.roles.fill(meaning === 'harmless' ? 'harmless' : 'done', index, index + taken + 1);
    return taken;
  }
}
