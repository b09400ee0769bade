import { EXPANSION, MASK, matchAt, nextMatch, type Piece, sliceOf, type Text, Word } from './text.js';

/** How deep commands may lie within commands. It bounds the stack, and how often a character is read. */
export const DEEPEST = 32;
export const TOO_DEEP = `${MASK}[nested too deeply]`;

export interface Command {
  words: Text[];
  depth: number;
  /** Here-strings and here-documents. */
  inputs?: Text[];
  /** The files that it is redirected to, and from. */
  files?: Text[];
  sources?: Text[];
  /** The command that reads its output, or the word <(...) that names it. */
  feeds?: Command | Text;
  /** Whether the arguments were cut off before it ended. */
  cut?: boolean;
}

export interface Script {
  /** Those of substitutions too. A command comes before the one that it feeds. */
  commands: Command[];
  comments: Text[];
  /** Each ${NAME:-default}. */
  defaults: [name: string, value: Text][];
  /** What each variable was last set to, up to the place that is being read. */
  variables: Map<string, string>;
}

/**
 * `prose` may not be a script at all: it has no comments, and the strings of a list in it are words. `code` is known to
 * be none, so it has no assignments either, but its strings may be commands.
 */
export type Dialect = 'shell' | 'prose' | 'code';

const REDIRECTION = /\d?(?:<<<|<<-?|[<>]&|>[>|]?|<>?)(?!\()|&>>?/y;
const OPERATOR = /\|[|&]?|&&?|[;\n()]/y;
const BLANKS = /(?:[ \t]|\\\n)+/y;
const PARAMETER = /\$(?:[A-Za-z_]\w*|[\d$!#?@*-])/y;
const DEFAULTED = /\w+:?[-=]/y;
const C_ESCAPE = /\\(?:x[\da-fA-F]{1,2}|[0-7]{1,3}|[\s\S])/y;
const C_LETTERS: Record<string, string> = { n: '\n', t: '\t', r: '\r' };
/** Such as key=len in a call, which is no shell's assignment. */
const NAMED_ARGUMENT = /^\w+=(?![a-z]?["'\\[{])/;
/** What starts an assignment that no shell has: up to a string with a prefix, or up to a call. */
const FOREIGN = /[@$]?[\w.]{1,128}=(?:[NEbfru](?=["'])|(?=[^\s"'`()<>;&|]{0,128}[^\s"'`()<>;&|$=]\())/y;
const SKIPPED: Record<Dialect, RegExp | undefined> = {
  shell: undefined,
  prose: FOREIGN,
  code: /(?!-)[^\s"'`()<>;&|=\\]{0,128}=+(?:[NEbfru](?=["']))?|set(?=\s)/y,
};
const ASSIGNMENT = /[A-Za-z_]\w*\+?=/y;
const ASSIGNED = /^\w+\+?=/;
const LINE_END = /\n/g;
/** What ends a run of plain characters, by the place that they stand in. */
const SPECIAL = {
  word: /[ \t\n;&|<>()'"\\$`]/g,
  braces: /[}'"\\$`]/g,
  double: /["\\$`]/g,
  document: /[\\$`]/g,
  backquote: /[\\`]/g,
  c: /[\\']/g,
};

function decode(sequence: string): string {
  const code = sequence[1] === 'x' ? Number.parseInt(sequence.slice(2), 16) : Number.parseInt(sequence.slice(1), 8);
  return code > 0 ? String.fromCharCode(code) : (C_LETTERS[sequence.slice(1)] ?? sequence.slice(1));
}

/** Reads text as a POSIX shell or bash would, in one pass. It never fails: what is left open runs to the end. */
class Parser {
  private at = 0;
  private readonly source: string;
  private readonly documents: { command: Command; end: string; expands: boolean; indented: boolean }[] = [];
  /** Punctuation that sets strings apart in a list or in JSON. */
  private readonly punctuation: string;

  constructor(
    private readonly text: Text,
    private readonly dialect: Dialect,
    private depth: number,
    private readonly script: Script,
  ) {
    this.source = text.value;
    this.punctuation = dialect === 'shell' ? '' : /^\s*[[{]\s*["'[{]/.test(this.source) ? ',[]{}:' : ',[]';
  }

  /** Reads to the end, or past the parenthesis that closes a substitution. Returns the commands that write its output. */
  commands(inSubstitution: boolean): Command[] {
    const { source, script } = this;
    /** Commands that have ended and feed nothing yet, and where each open group starts among them. */
    const ended: Command[] = [];
    const groups: number[] = [];
    let lastStart = 0;
    let [inCall, afterGroup] = [false, false];
    const skipped = SKIPPED[this.dialect];
    let [parentheses, cases] = [0, 0];
    let arithmetic = inSubstitution && source[this.at] === '(' ? 1 : 0;
    let command: Command = { words: [], depth: this.depth };
    const finish = (): void => {
      if (command.words.length === 0 && !command.inputs && !command.files && !command.sources && !command.cut) return;
      script.commands.push(command);
      lastStart = ended.push(command) - 1;
      command = { words: [], depth: this.depth };
    };
    for (this.skipBlanks(); this.at < source.length; this.skipBlanks()) {
      const character = source.charAt(this.at);
      const redirection = matchAt(REDIRECTION, source, this.at);
      const operator = redirection || matchAt(OPERATOR, source, this.at);
      const foreign = skipped && !operator ? matchAt(skipped, source, this.at) : '';
      this.at += operator.length + foreign.length;
      if (redirection && afterGroup) for (const each of ended.splice(lastStart)) each.feeds = command;
      afterGroup = operator === ')' || (character === '}' && command.words.length === 0);
      if (foreign) finish();
      else if (redirection) {
        if (arithmetic === 0) this.redirect(command, redirection);
      } else if (operator) {
        finish();
        inCall = this.dialect === 'prose' && operator === '(' && /\w/.test(source.charAt(this.at - 2));
        if (operator === '\n') this.readDocuments();
        else if (operator === '|' || operator === '|&')
          for (const each of ended.splice(lastStart)) each.feeds = command;
        else if (operator === '(') {
          groups.push(ended.length);
          parentheses++;
          if (arithmetic === 0 && source[this.at] === '(') arithmetic = parentheses;
        } else if (operator === ')' && parentheses > 0) {
          lastStart = groups.pop() ?? 0;
          if (parentheses-- === arithmetic) arithmetic = 0;
        } else if (operator === ')' && inSubstitution && cases === 0) return ended;
      } else if (character === '#' && this.dialect === 'shell') {
        const start = this.at;
        this.at = nextMatch(LINE_END, source, start);
        script.comments.push(sliceOf(this.text, start + 1, this.at));
      } else if (this.punctuation.includes(character)) {
        this.at++;
        if (character !== ',') finish();
      } else {
        const start = this.at;
        const word = this.word(SPECIAL.word);
        if (inCall && NAMED_ARGUMENT.test(source.slice(start, this.at))) continue;
        word.isAssignment = matchAt(ASSIGNMENT, source, start) !== '';
        if (word.isAssignment)
          script.variables.set(
            word.value.split('=', 1).join(),
            word.value.endsWith(`=${EXPANSION}`) ? word.alias : word.value.replace(ASSIGNED, ''),
          );
        const keyword = command.words.length === 0 ? source.slice(start, this.at) : '';
        if (keyword === 'case') cases++;
        if (keyword === 'esac' && cases > 0) cases--;
        if (keyword === '{') groups.push(ended.length);
        else if (keyword === '}') lastStart = groups.pop() ?? 0;
        else if (!/^(?:if|then|elif|else|while|until|do|!)$/.test(keyword)) command.words.push(word);
      }
    }
    command.cut = this.text.cut;
    finish();
    return ended;
  }

  private skipBlanks(): void {
    this.at += matchAt(BLANKS, this.source, this.at).length;
  }

  private redirect(command: Command, operator: string): void {
    this.skipBlanks();
    const start = this.at;
    const word = this.word(SPECIAL.word);
    if (operator.endsWith('<<<')) {
      command.inputs ??= [];
      command.inputs.push(word);
    } else if (operator.includes('<<')) {
      const expands = !/['"\\]/.test(this.source.slice(start, this.at));
      command.inputs ??= [];
      this.documents.push({ command, end: word.value, expands, indented: operator.endsWith('-') });
    } else if (operator.endsWith('<')) {
      command.sources ??= [];
      command.sources.push(word);
    } else {
      command.files ??= [];
      command.files.push(word);
    }
  }

  private readDocuments(): void {
    const { source } = this;
    for (const { command, end, expands, indented } of this.documents.splice(0)) {
      const start = this.at;
      let stop = source.length;
      while (this.at < stop) {
        const lineEnd = nextMatch(LINE_END, source, this.at);
        const line = source.slice(this.at, lineEnd);
        if ((indented ? line.replace(/^\t+/, '') : line) === end) stop = this.at;
        this.at = Math.min(lineEnd + 1, source.length);
      }
      const body = sliceOf(this.text, start, stop);
      command.inputs?.push(expands ? new Parser(body, 'shell', this.depth, this.script).document() : body);
    }
  }

  private document(): Text {
    const word = new Word(this.text);
    this.interpolated(word, SPECIAL.document, '');
    word.cut = this.text.cut;
    return word;
  }

  private plain(word: Word, special: RegExp, quote: string): string | undefined {
    const from = this.at;
    this.at = nextMatch(special, this.source, from);
    word.add({ from, to: this.at, quote });
    return this.source[this.at];
  }

  private take(word: Word, length: number, quote: string, reading?: string): void {
    const from = this.at;
    this.at = Math.min(from + length, this.source.length);
    if (reading !== '') word.add({ from, to: this.at, quote, reading });
  }

  private escape(word: Word, quote: string): void {
    const escaped = this.source.charAt(this.at + 1);
    this.take(word, 2, quote, escaped === '\n' ? '' : escaped);
  }

  private word(special: RegExp): Word {
    const { source } = this;
    const word = new Word(this.text);
    for (let next = this.plain(word, special, ''); next; next = this.plain(word, special, '')) {
      const following = source[this.at + 1];
      if (next === '\\') this.escape(word, '');
      else if (next === '$' && following === "'") this.cString(word);
      else if (next === '$' && following === '"') this.at++;
      else if (next === '$' || next === '`' || (following === '(' && '<>'.includes(next))) this.expansion(word, '');
      else if (next === '"' || next === "'") {
        this.at++;
        if (next === '"') this.interpolated(word, SPECIAL.double, '"');
        else this.plain(word, /'/g, "'");
        this.at = Math.min(this.at + 1, source.length);
        if (special === SPECIAL.word && this.punctuation.includes(source[this.at] ?? ' ')) break;
      } else break;
    }
    word.cut = this.text.cut && this.at >= source.length;
    return word;
  }

  private interpolated(word: Word, special: RegExp, quote: string): void {
    for (let next = this.plain(word, special, quote); next && next !== '"'; next = this.plain(word, special, quote)) {
      const following = this.source.charAt(this.at + 1);
      if (next !== '\\') this.expansion(word, quote);
      else if (`$\`\\\n${quote}`.includes(following)) this.escape(word, quote);
      // JSON and most languages write a line's end as \n.
      else if (this.dialect !== 'shell' && following === 'n') this.take(word, 2, quote, '\n');
      else this.take(word, 1, quote);
    }
  }

  private cString(word: Word): void {
    this.at += 2;
    while (this.plain(word, SPECIAL.c, "$'") === '\\') {
      const sequence = matchAt(C_ESCAPE, this.source, this.at) || '\\';
      this.take(word, sequence.length, "$'", decode(sequence));
    }
    this.at = Math.min(this.at + 1, this.source.length);
  }

  private expansion(word: Word, quote: string): void {
    const { source } = this;
    const piece: Piece = { from: this.at, to: this.at, quote, reading: EXPANSION };
    const opening = source[this.at] === '`' ? '`' : source[this.at + 1];
    if (source[this.at] === '`' || opening === '(' || opening === '{') {
      this.at += opening === '`' ? 1 : 2;
      this.depth++;
      if (this.depth > DEEPEST) {
        this.text.mask(this.at, source.length, TOO_DEEP);
        this.at = source.length;
      } else if (opening === '`') this.backquoted(quote);
      else if (opening === '{') piece.fallback = this.braces();
      else for (const each of this.commands(true)) if (source[piece.from] === '<') each.feeds = word;
      this.depth--;
    } else {
      const parameter = matchAt(PARAMETER, source, this.at);
      if (!parameter) piece.reading = undefined;
      piece.doubtful = !/^\$[A-Z_][A-Z\d_]+$/.test(parameter);
      this.at += parameter.length || 1;
    }
    piece.to = this.at;
    const written = source.slice(piece.from, Math.min(piece.to, piece.from + 256));
    word.alias = this.script.variables.get(written.replace(/^\$\{?|\}$/g, '')) ?? written;
    word.add(piece);
  }

  private braces(): Text | undefined {
    const head = matchAt(DEFAULTED, this.source, this.at);
    this.at += head.length;
    const rest = this.word(SPECIAL.braces);
    this.at = Math.min(this.at + 1, this.source.length);
    if (head) this.script.defaults.push([head.replace(/\W+/, ''), rest]);
    return head ? rest : undefined;
  }

  private backquoted(quote: string): void {
    const inner = new Word(this.text);
    while (this.plain(inner, SPECIAL.backquote, '') === '\\') {
      if (`$\`\\${quote}`.includes(this.source.charAt(this.at + 1))) this.escape(inner, '');
      else this.take(inner, 1, '');
    }
    inner.cut = this.text.cut && this.at >= this.source.length;
    this.at = Math.min(this.at + 1, this.source.length);
    new Parser(inner, this.dialect === 'code' ? 'prose' : this.dialect, this.depth, this.script).commands(false);
  }
}

export function parseScript(text: Text, dialect: Dialect, depth: number): Script {
  const script: Script = { commands: [], comments: [], defaults: [], variables: new Map() };
  new Parser(text, dialect, depth, script).commands(false);
  return script;
}
