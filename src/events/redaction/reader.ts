import { Catalogue, NAMES_A_THING, type Run } from './catalogue.js';
import { isSql, languageOf, readSql } from './code.js';
import { isWorkingDirectory, maskFields, type Setting } from './fields.js';
import { COLON, EQUALS, type Hints, isSuspect, LOGIN, NAME, SHAPE, SYNTAX } from './hints.js';
import { maskBesideUsers } from './logins.js';
import { secretName } from './names.js';
import { type Findings, LONG_OPTION } from './options.js';
import { printedBy } from './printing.js';
import { SETTERS } from './programs.js';
import { maskPhrases, maskShapes } from './shapes.js';
import { type Command, DEEPEST, type Dialect, parseScript, TOO_DEEP } from './shell.js';
import {
  EVERY_LINE,
  type Input,
  inputOfFiles,
  inputOfWriter,
  linesOfWords,
  namesSecretSource,
  readsSecret,
} from './streams.js';
import { Argument, EXPANSION, joined, sliceOf, type Text } from './text.js';
import { maskLogins } from './urls.js';
import { maskGroups, maskValue } from './values.js';

/** NAME= or --option=, at the start of a word. */
const NAMED = /^([\w.\0-]{1,256})\+?=/;
const OPTION = /^--?[A-Za-z][\w.-]*$/;
const SETTING = /^(?![gs]et-)[\w./:@-]+$/;
const COMMAND_NAME = /^(?:[\w+\0][\w.+/\0-]*|[.~\0]{0,2}\/\S*)$/;
const GIVES_VARIABLE = /^(?:--(?:env|build-arg|setenv|from-literal|data-urlencode|form|form-string)|-F|--?var)$/;
const GIVES_CODE = /^(?:-[a-z]{0,3}[ce]|--(?:command|cmd|eval|exec|execute|run|script))$/;
/** Words that join a name to its value. */
const JOINT = /^(?:==?|:=?|=>)$/;
const PRINTS = /(?:^|\/)(?:echo|printf|yes)$/;
const PASSES_ON = /(?:^|\/)(?:cat|tee|tr|head|base64|xxd)$/;
/** How much text may be parsed for one exec, counting each level of nesting again: eight times the most there can be. */
const MOST_PARSED = 65_536;

/** Reads commands as a shell and its tools would, and masks the secrets that it finds in them. */
export class Reader {
  private readonly catalogue = new Catalogue();

  private parsed = 0;
  /** What each command takes its input for, and what the file of each <(...) is taken for. */
  private readonly inputs = new Map<Command | Text | undefined, Input>();

  constructor(private readonly hints: Hints) {}

  read(args: Text[]): void {
    this.parsed = 0;
    this.command({ words: args, depth: 0 });
    if (this.inputs.size > 0) this.inputs.clear();
  }

  /** `output` is what the command's own output is taken for. */
  private command({ words, depth, cut }: Command, output?: Input): Input {
    let start = 0;
    for (let word = words[0]; word?.isAssignment; word = words[++start]) this.word(word, depth, 'variable');
    const name = words[start];
    // The redirection of a group has no name.
    if (!name) return cut ? EVERY_LINE : start === 0 ? output : undefined;
    const findings: Findings = { roles: new Array(words.length), scripts: [] };
    if (COMMAND_NAME.test(name.value)) findings.roles[start] = 'done';
    if (PRINTS.test(name.value) && this.printed(words, start, depth, output, findings)) return undefined;

    const runs = this.catalogue.runs(words, start);
    const variables = new Set<number>();
    let input: Input;
    // A variable may hold some other program than its name says.
    if (name.value.endsWith(EXPANSION) || name.value.startsWith('$'))
      maskBesideUsers(words, start, words.length, findings.roles);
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
    maskBesideUsers(
      words,
      start,
      runs.find(({ program, isRun }) => program.isPlain && isRun)?.from ?? words.length,
      findings.roles,
    );
    if (depth > 0) this.findSecretFiles(words, findings);
    const takesSecret = this.arguments(words, start, depth, findings, variables);
    for (const script of findings.scripts) input = this.script(joined(script), 'shell', depth + 1) ?? input;
    // With no command, ssh and su start a shell.
    if (findings.scripts.length === 0 && /(?:^|\/)(?:ssh|su|at|crontab)$/.test(name.value)) input = 'script';
    const passesOn = output && (runs[0]?.program.wraps ? words : [name]).some(({ value }) => PASSES_ON.test(value));
    input = findings.stdin ?? input ?? (depth > 0 ? inputOfWriter(words) : undefined);
    // What was cut off may have said that the input is a secret.
    return (
      input ??
      (takesSecret ? EVERY_LINE : undefined) ??
      (passesOn ? output : undefined) ??
      (cut ? EVERY_LINE : undefined)
    );
  }

  /** Notes each <(...) that an option takes for a secret's file. */
  private findSecretFiles(words: Text[], { files = [] }: Findings): void {
    for (const file of files) this.inputs.set(file, EVERY_LINE);
    for (const [index, word] of words.entries()) {
      if (!word.alias?.startsWith('<(')) continue;
      const option = word.value === EXPANSION ? (words[index - 1]?.value ?? '') : word.value.replace(/\W{1,8}$/, '');
      if (/^-|^\w+$/.test(option) && namesSecretSource(option)) this.inputs.set(word, EVERY_LINE);
    }
  }

  /** Reads the words that no program's rule has dealt with. Returns whether one says that a secret comes on stdin. */
  private arguments(words: Text[], start: number, depth: number, findings: Findings, variables: Set<number>): boolean {
    const { roles, setters = SETTERS } = findings;
    let [takesSecret, sets] = [false, false];
    for (let index = start, word = words[start]; word; word = words[++index]) {
      const { value } = word;
      sets ||= value.length < 10 && setters.test(value);
      if (roles[index] === 'done') continue;
      const bits = word.hints ?? this.hints.of(value);
      if (bits & NAME && !roles[index] && (index > 0 || depth > 0)) {
        const valueAt = index + (JOINT.test(words[index + 1]?.value ?? '') && index + 2 < words.length ? 2 : 1);
        const next = roles[valueAt] === 'done' ? undefined : words[valueAt];
        const isOption = OPTION.test(value);
        const named = isOption || (sets && SETTING.test(value)) ? secretName(value) : undefined;
        takesSecret ||= value.startsWith('-') && readsSecret(value, next?.value);
        const takesNext = named?.takesValue && (isOption || named.sure || /[._/-].|^pass$/.test(value));
        if (takesNext && next && !LONG_OPTION.test(next.value) && !/^-[A-Za-z]$/.test(next.value)) {
          maskValue(next, 0, next.value.length, named);
          // A secret's name may itself have been an option's value.
          if (!OPTION.test(next.value)) index = valueAt;
          continue;
        }
      }
      if (!(bits & (SHAPE | LOGIN | COLON | EQUALS | SYNTAX) && isSuspect(bits)) && !word.cut) continue;
      const previous = words[index - 1]?.value ?? '';
      const isVariable =
        variables.has(index) ||
        (findings.assigns && NAMED.test(value)) ||
        GIVES_VARIABLE.test(previous) ||
        (previous === '-e' && /^[A-Z\d_]+=/.test(value));
      const guess = isVariable ? 'variable' : GIVES_CODE.test(previous) || index === 0 ? 'code' : 'unknown';
      this.word(word, depth, roles[index] === 'harmless' ? 'message' : (languageOf(words, index) ?? guess), bits);
    }
    return takesSecret;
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
  private printed(words: Text[], start: number, depth: number, output: Input, { roles }: Findings): boolean {
    const { text, format, unread } = printedBy(words.slice(start), output === 'script', MOST_PARSED - this.parsed);
    for (const word of unread) word.mask(0, word.value.length, TOO_DEEP);
    this.feed(text, output, depth);
    if (output === 'script') return true;
    if (format) {
      this.parsed += text.value.length;
      roles[words.indexOf(format)] = 'done';
      this.word(text, depth, 'unknown');
    }
    // Unquoted JSON, YAML or SQL reaches echo in pieces.
    if (format || output || words.length <= start + 2) return false;
    if (isSql(text.value)) {
      this.word(text, depth, 'unknown');
      return true;
    }
    if (words.some(({ value }) => /^=$|:$/.test(value))) maskFields(text, 'unknown');
    return false;
  }

  /** Reads a text as what a command takes it for. */
  private feed(text: Text, input: Input, depth: number): void {
    if (input === 'script') this.script(text, 'shell', depth + 1);
    else if (input instanceof RegExp) maskGroups(text, input);
    else if (input && this.mayRead(text, depth + 1)) {
      const name = new Argument(input.program, false, undefined);
      for (const line of linesOfWords(text)) this.command({ words: [name, ...line], depth: depth + 1 });
    }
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
    if (bits & (NAME | SHAPE) && bits & (COLON | EQUALS) && (setting !== 'message' || bits & SYNTAX))
      maskFields(text, setting === 'variable' ? 'unknown' : setting);
    else if (bits & NAME && bits & SYNTAX) readSql(text);
    // Any text may be a command that something runs later.
    if (!(bits & SYNTAX) || setting === 'message' || !/[\s"']/.test(value)) return;
    const isProgram = setting === 'javascript' || setting === 'program';
    const rest = head && !isProgram && !secretName(name) ? sliceOf(word, head.length) : word;
    this.script(rest, isProgram || isSql(rest.value) ? 'code' : 'prose', depth + 1);
  }

  /** Withholds a text that is past the bounds. */
  private mayRead(text: Text, depth: number): boolean {
    this.parsed += text.value.length;
    if (depth <= DEEPEST && this.parsed <= MOST_PARSED) return true;
    text.mask(0, text.value.length, TOO_DEEP);
    return false;
  }

  private script(text: Text, dialect: Dialect, depth: number): Input {
    if (!text.cut && !isSuspect(text.hints ?? this.hints.of(text.value))) return undefined;
    if (!this.mayRead(text, depth)) return undefined;
    const { commands, comments, defaults } = parseScript(text, dialect, depth);
    const { inputs } = this;
    let input: Input;
    for (const command of commands.reverse()) {
      // Text with nothing to take apart has been read already.
      if (dialect !== 'shell' && command.words[0]?.value === text.value) continue;
      const taken = this.command(command, inputs.get(command.feeds) ?? inputOfFiles(command.files));
      if (taken) for (const reader of [command, ...(command.sources ?? [])]) inputs.set(reader, taken);
      input ??= taken;
      for (const given of command.inputs ?? []) {
        if (taken !== 'script') this.word(given, command.depth, 'unknown');
        this.feed(given, taken, command.depth);
      }
      for (const file of command.files ?? []) this.word(file, command.depth, 'message');
      for (const file of command.sources ?? []) this.word(file, command.depth, 'message');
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
