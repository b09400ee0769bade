// What a command must hold for a row of the table to mask anything in it.
import { RULES, type Rule } from './programs.js';
import { wordsOf } from './text.js';

/** A program's name or another word, and what else the command must hold, once its quotes and backslashes are gone. */
export type Trigger = [hint: string, option: RegExp];

/** A short name is a hint only as a word. A longer one may follow an option's letter or an escape, as in -cmysql. */
function asWord(name: string): string {
  return `${name.length < 4 || name.startsWith('pt-') ? ' ' : ''}${name.endsWith('*') ? name.slice(0, -1) : `${name} `}`;
}

function anyOption(options: string[], switches: string): RegExp {
  const forms = options.map((option) => (option.length === 2 ? `-[${switches}]*${option[1]}` : option));
  return new RegExp(forms.join('|'));
}

function optionOf({ secret, attached, file, partly = {}, operands, stdin, switches = '' }: Rule): RegExp {
  if (operands || stdin) return /(?:)/;
  return anyOption([secret, attached, file, ...Object.keys(partly)].flatMap(wordsOf), switches);
}

/** For rows that hold with any operands. */
export const TRIGGERS: Trigger[] = [];
/** Programs whose rows hold only with certain words, and those words. */
export const CHOOSY_PROGRAMS: string[] = [];
export const CHOSEN_WORDS: string[] = [];

for (const rule of RULES) {
  if (!(rule.secret || rule.attached || rule.partly || rule.operands || rule.stdin)) continue;
  const choices = wordsOf(wordsOf(rule.when)[0]?.replaceAll('|', ' '));
  const names = rule.programs === '*' ? choices : wordsOf(rule.programs);
  const needsOption = choices[0]?.startsWith('-');
  if (rule.programs === '*' || choices.length === 0 || needsOption) {
    const option = needsOption ? anyOption(choices, 'A-Za-z') : optionOf(rule);
    TRIGGERS.push(...names.map((name): Trigger => [asWord(name), option]));
  } else {
    CHOOSY_PROGRAMS.push(...names.map(asWord));
    CHOSEN_WORDS.push(...choices.map((word) => ` ${asWord(word).trimStart()}`));
  }
}
