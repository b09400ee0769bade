import { Catalogue, NAMES_A_THING, type Run } from './catalogue.js';
import { isWorkingDirectory, maskFields, type Setting } from './fields.js';
import { COLON, EQUALS, type Hints, isSuspect, LOGIN, NAME, SHAPE, SYNTAX } from './hints.js';
import { secretName } from './names.js';
import { type Findings, LONG_OPTION, maskAfterUsers } from './options.js';
import { SETTERS } from './programs.js';
import { maskPhrases, maskShapes } from './shapes.js';
import { type Command, DEEPEST, type Dialect, parseScript, TOO_DEEP } from './shell.js';
import { joined, sliceOf, type Text } from './text.js';
import { maskLogins } from './urls.js';
import { maskGroups, maskValue } from './values.js';

/** What a command takes its standard input for: a script, or text of which this part is secret. */
type Input = 'script' | RegExp | undefined;

const EVERY_LINE = /(.+)/dg;
/** Lines that have no syntax to tell which part of them is secret. */
const BARE_LINES = /^(?!\w+:\/\/[^@\s]*@|[\w.-]+ ?= ?[^=\s]|\[\w+\](?:$|\\n))(.+)/dgm;
/** NAME= or --option=, at the start of a word. */
const NAMED = /^([\w.\0-]{1,256})\+?=/;
const OPTION = /^--?[A-Za-z][\w.-]*$/;
const SETTING = /^(?![gs]et-)[\w./:@-]+$/;
const COMMAND_NAME = /^(?:[\w+\0][\w.+/\0-]*|[.~\0]{0,2}\/\S*)$/;
const GIVES_VARIABLE = /^(?:--(?:env|build-arg|setenv|from-literal|data-urlencode|form|form-string)|-F|--?var)$/;
const GIVES_CODE = /^(?:-[a-z]{0,3}[ce]|--(?:command|cmd|eval|exec|execute|run|script))$/;
const READS_SECRET =
  /^--?(?:[\w-]*(?:password|passphrase|token|secret|key)(?:-from)?-(?:stdin|fd)(?:=0)?|with-token|[\w-]+=(?:-|stdin|\/dev\/stdin))$/;
const STDIN = /^(?:-|stdin|\/dev\/stdin)$/;
const PRINTS = /(?:^|\/)(?:echo|printf|yes)$/;
const PASSES_ON = /(?:^|\/)(?:cat|tee|tr|head|base64|xxd)$/;
/** How much text may be parsed for one exec, counting each level of nesting again: eight times the most there can be. */
const MOST_PARSED = 65_536;

/** Reads commands as a shell and its tools would, and masks the secrets that it finds in them. */
export class Reader {
  private readonly catalogue = new Catalogue();

  private parsed = 0;

  constructor(private readonly hints: Hints) {}

  read(args: Text[]): void {
    this.parsed = 0;
    this.command({ words: args, depth: 0 });
  }

  /** `output` is what the command's own output is taken for. */
  private command({ words, depth, cut }: Command, output?: Input): Input {
    let start = 0;
    for (let word = words[0]; word?.isAssignment; word = words[++start]) this.word(word, depth, 'variable');
    const name = words[start];
    if (!name) return undefined;
    const findings: Findings = { roles: new Array(words.length), scripts: [] };
    if (COMMAND_NAME.test(name.value)) findings.roles[start] = 'done';
    if (PRINTS.test(name.value) && this.printed(words.slice(start), depth, output)) return undefined;

    const runs = this.catalogue.runs(words, start);
    const variables = new Set<number>();
    let input: Input;
    for (const run of runs) {
      if (findings.roles[run.from - 1] === 'done' && run.from - 1 !== start) continue;
      if (run.program.isShell && !this.findScript(words, run, findings)) input = 'script';
      if (run.program.assigns) findVariables(words, run, variables);
      for (const rule of run.program.rules) rule.apply(words, run.from, run.to, run.isRun, findings);
    }
    for (const rule of this.catalogue.common) {
      const subject = rule.startOfOperands(words, start + 1, words.length);
      if (subject !== undefined && !NAMES_A_THING.test(words[subject - 2]?.value ?? ''))
        rule.apply(words, subject - 1, words.length, false, findings);
    }
    maskAfterUsers(words, start, findings);
    const readsSecret = this.arguments(words, start, depth, findings, variables);
    for (const script of findings.scripts) input = this.script(joined(script), 'shell', depth + 1) ?? input;
    // With no command, ssh and su start a shell.
    if (findings.scripts.length === 0 && /(?:^|\/)(?:ssh|su|at|crontab)$/.test(name.value)) input = 'script';
    // What was cut off may have said that the input is a secret.
    return (
      findings.stdin ?? input ?? (PASSES_ON.test(name.value) ? output : readsSecret || cut ? EVERY_LINE : undefined)
    );
  }

  /** Reads the words that no program's rule has dealt with. Returns whether one says that a secret comes on stdin. */
  private arguments(words: Text[], start: number, depth: number, findings: Findings, variables: Set<number>): boolean {
    const { roles, setters = SETTERS } = findings;
    let [readsSecret, sets] = [false, false];
    for (let index = start, word = words[start]; word; word = words[++index]) {
      const { value } = word;
      sets ||= value.length < 10 && setters.test(value);
      if (roles[index] === 'done') continue;
      const bits = word.hints ?? this.hints.of(value);
      const next = roles[index + 1] === 'done' ? undefined : words[index + 1];
      if (bits & NAME && !roles[index] && (index > 0 || depth > 0)) {
        const isOption = OPTION.test(value);
        const named = isOption || (sets && SETTING.test(value)) ? secretName(value) : undefined;
        readsSecret ||= READS_SECRET.test(value) || (isOption && STDIN.test(next?.value ?? ''));
        const takesNext = named?.takesValue && (isOption || named.sure || /[._/-].|^pass$/.test(value));
        if (takesNext && next && !LONG_OPTION.test(next.value) && !/^-[A-Za-z]$/.test(next.value)) {
          maskValue(next, 0, next.value.length, named);
          // A secret's name may itself have been an option's value.
          if (!OPTION.test(next.value)) index++;
          continue;
        }
      }
      if (!(bits & (SHAPE | LOGIN | COLON | EQUALS | SYNTAX) && isSuspect(bits)) && !word.cut) continue;
      const previous = words[index - 1]?.value ?? '';
      const isVariable =
        variables.has(index) || GIVES_VARIABLE.test(previous) || (previous === '-e' && /^[A-Z\d_]+=/.test(value));
      const setting = GIVES_CODE.test(previous) || index === 0 ? 'code' : 'unknown';
      this.word(word, depth, roles[index] === 'harmless' ? 'message' : isVariable ? 'variable' : setting, bits);
    }
    return readsSecret;
  }

  /** Finds the first operand after a shell's -c. */
  private findScript(words: Text[], { from, to }: Run, findings: Findings): boolean {
    let hasScript = false;
    for (let index = from, word = words[from]; word && index < to; word = words[++index]) {
      if (/^[-+][A-Za-z]*[oO]$|^--(?:rcfile|init-file)$/.test(word.value)) index++;
      if (/^[-+][\w-]*$/.test(word.value)) hasScript ||= /^-[A-Za-z]*c|^--command$/.test(word.value);
      else {
        if (!hasScript || findings.roles[index] === 'done') return false;
        findings.scripts.push([word]);
        findings.roles[index] = 'done';
        return true;
      }
    }
    return false;
  }

  /** Reads what echo or printf writes. Returns whether that is all there is to do. */
  private printed([name, ...rest]: Text[], depth: number, output: Input): boolean {
    const first = rest.findIndex(({ value }) => !/^-(?:[neE]+|-)$/.test(value));
    let words = first < 0 ? [] : rest.slice(first);
    const isFormatted = name?.value.endsWith('printf') && words.length > 1;
    if (output === 'script') {
      for (const text of isFormatted ? words : [joined(words)]) this.script(text, 'shell', depth + 1);
      return true;
    }
    if (isFormatted) words = words.slice(1);
    if (output && isFormatted)
      for (const word of words) maskGroups(word, word.value.includes(':') ? output : EVERY_LINE);
    else if (output) maskGroups(joined(words), output);
    // Unquoted JSON, YAML or SQL reaches echo in pieces.
    else if (words.length > 1 && words.some(({ value }) => /^=$|:$/.test(value))) maskFields(joined(words), 'unknown');
    return false;
  }

  /** In a `variable`, a secret's value is all that follows the equals sign. */
  private word(word: Text, depth: number, setting: Setting | 'variable', bits = this.hints.of(word.value)): void {
    if (!isSuspect(bits) && !word.cut) return;
    const { value } = word;
    const [head = '', name = ''] = NAMED.exec(value) ?? [];
    const isWhole = setting === 'variable' || (name.startsWith('-') && setting !== 'message');
    const named = isWhole && bits & NAME ? secretName(name) : undefined;
    if (named) {
      if (!isWorkingDirectory(name, value, head.length)) maskValue(word, head.length, value.length, named);
      return;
    }
    const isOptionsValue = setting === 'message' && name.startsWith('-');
    const text = isOptionsValue ? sliceOf(word, head.length) : word;
    if (bits & SHAPE || word.cut) maskShapes(text);
    if (bits & (NAME | SHAPE) && bits & SYNTAX) maskPhrases(text);
    if (bits & LOGIN || word.cut) maskLogins(text);
    if (bits & NAME && bits & (COLON | EQUALS) && (setting !== 'message' || bits & SYNTAX))
      maskFields(text, setting === 'variable' ? 'unknown' : setting);
    // Any text may be a command that something runs later.
    if (bits & SYNTAX && setting !== 'message' && /[\s"']/.test(value))
      this.script(head && !secretName(name) ? sliceOf(word, head.length) : word, 'prose', depth + 1);
  }

  private script(text: Text, dialect: Dialect, depth: number): Input {
    if (!text.cut && !isSuspect(text.hints ?? this.hints.of(text.value))) return undefined;
    this.parsed += text.value.length;
    if (depth > DEEPEST || this.parsed > MOST_PARSED) {
      text.mask(0, text.value.length, TOO_DEEP);
      return undefined;
    }
    const { commands, comments, defaults } = parseScript(text, dialect, depth);
    const inputs = new Map<Command | undefined, Input>();
    let input: Input;
    for (const command of commands.reverse()) {
      // Text with nothing to take apart has been read already.
      if (dialect === 'prose' && command.words[0]?.value === text.value) continue;
      const isSecretFile = command.files?.some(({ value }) => namesSecretFile(value));
      const taken = this.command(command, inputs.get(command.feeds) ?? (isSecretFile ? BARE_LINES : undefined));
      inputs.set(command, taken);
      input ??= taken;
      for (const given of command.inputs ?? []) {
        if (taken === 'script') this.script(given, 'shell', command.depth + 1);
        else this.word(given, command.depth, 'unknown');
        if (taken instanceof RegExp) maskGroups(given, taken);
      }
      for (const file of command.files ?? []) this.word(file, command.depth, 'message');
    }
    for (const comment of comments) this.word(comment, depth, 'code');
    for (const [name, value] of defaults) {
      const named = secretName(name);
      if (named) maskValue(value, 0, value.value.length, named);
      else this.word(value, depth, 'unknown');
    }
    return input;
  }
}

function findVariables(words: Text[], { program, from, to }: Run, variables: Set<number>): void {
  for (let index = from; index < to; index++) {
    const [word = '', previous = ''] = [words[index]?.value, words[index - 1]?.value];
    if (NAMED.test(word)) variables.add(index);
    else if (program.wraps && !word.startsWith('-') && !/^-[ugC]$/.test(previous)) return;
  }
}

/** Such as /run/db_password or token.txt, and not a script. */
function namesSecretFile(path: string): boolean {
  const name = secretName(path.slice(path.lastIndexOf('/') + 1).replace(/\.txt$/, ''));
  return name?.takesValue === true && !path.endsWith('/passwd') && (name.sure || name.word === 'pass');
}
