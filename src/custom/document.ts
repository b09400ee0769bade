import { isUtf8 } from 'node:buffer';
import {
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseAllDocuments,
  visit,
  type YAMLError,
} from 'yaml';
import { UserError } from '../common/errors.js';
import type { ProbeFile } from './folder.js';

/** Aliases let a short file stand for a huge one. */
const MOST_VALUES = 100_000;
const MOST_MERGE_LEVELS = 32;
const MOST_WARNINGS = 20;
const NOTHING = /^(|~|null|Null|NULL)$/;
const NUMBER = /^[+-]?(0x[\da-f]+|0b[01]+|0o[0-7]+|(\d+\.?\d*|\.\d+)(e[+-]?\d+)?)$/i;

export type Warn = (warning: string) => void;

function decode({ name, bytes }: ProbeFile): string {
  const mark = bytes.toString('hex', 0, 2);
  if (mark === 'fffe' || mark === 'feff')
    return new TextDecoder(mark === 'fffe' ? 'utf-16le' : 'utf-16be').decode(bytes);
  const lines = bytes.toString('latin1').split('\n');
  // A comment may be in any encoding.
  const bad = lines.findIndex(
    (line) => !isUtf8(Buffer.from(line.replace(/(^|\s)#.*/, ''), 'latin1')) || /\0/.test(line),
  );
  if (bad >= 0) throw new UserError(`${name}:${bad + 1}: it is not UTF-8`);
  return new TextDecoder().decode(bytes);
}

const ODD_SPACE = 'it has a no-break space, or another that YAML does not take for one';
/** What pasting from a web page or a chat leaves behind. The parser stumbles over it only later, and for another reason. */
const LEFTOVERS: [RegExp, string][] = [
  [/^```/m, 'it has a Markdown fence (```)'],
  [/^[ -]*(?:\w+:)?[^\S\t\n ]/m, ODD_SPACE],
];

function causeOf({ pos, message }: YAMLError, text: string): [offset: number, problem: string] {
  for (const [pattern, problem] of LEFTOVERS) if (pattern.test(text)) return [text.search(pattern), problem];
  return [pos[0], message.replace(/^[A-Z](?![A-Z])/, (first) => first.toLowerCase())];
}

/** A YAML file, read as Go reads one into a struct: what a scalar means depends on what is expected in its place. */
export class Document {
  readonly root: Value;
  private readonly lines = new LineCounter();
  private readonly targets = new Map<Node, Node | undefined>();
  private readonly warnings = new Set<string>();
  private visits = 0;

  constructor(
    private readonly file: ProbeFile,
    private readonly report: Warn,
  ) {
    const text = decode(file).replace(/\r+\n?/g, '\n');
    const options = { schema: 'failsafe', uniqueKeys: false, prettyErrors: false, lineCounter: this.lines };
    const documents = parseAllDocuments(text, options);
    const [first, second] = documents.filter(
      ({ contents, errors }) => errors.length > 0 || (contents && !(isScalar(contents) && contents.value === '')),
    );
    const [error] = first?.errors ?? [];
    if (error) throw this.fault(...causeOf(error, text));
    if (second) this.warn(second.range[0], 'only the first document is read');
    const anchors = new Map<string, Node>();
    if (first) {
      visit(first, {
        Node: (_, node) => {
          if (isAlias(node)) this.targets.set(node, anchors.get(node.source));
          else if (node.anchor) anchors.set(node.anchor, node);
        },
      });
    }
    this.root = this.valueOf(first?.contents, 'the file', 0);
  }

  /** `offset` is where to point if there is no node. */
  valueOf(item: unknown, name: string, offset: number): Value {
    const written = isNode(item) ? item : undefined;
    const at = written?.range?.[0] ?? offset;
    if (++this.visits > MOST_VALUES) throw this.fault(at, `it has more than ${MOST_VALUES} values`);
    const node = isAlias(written) ? this.targets.get(written) : written;
    if (isAlias(written) && !node) throw this.fault(at, `no anchor &${written.source} comes before this`);
    const isNothing = isScalar(node) && node.type === 'PLAIN' && NOTHING.test(String(node.value));
    return new Value(this, isNothing ? undefined : node, name, at);
  }

  fault(offset: number, problem: string): UserError {
    return new UserError(this.place(offset, problem));
  }

  warn(offset: number, problem: string): void {
    const warning = this.place(offset, problem);
    if (this.warnings.has(warning) || this.warnings.size > MOST_WARNINGS) return;
    this.warnings.add(warning);
    this.report(this.warnings.size > MOST_WARNINGS ? `${this.file.name}: further warnings are left out` : warning);
  }

  private place(offset: number, problem: string): string {
    return `${this.file.name}:${Math.max(1, this.lines.linePos(offset).line)}: ${problem}`;
  }
}

/** A place in a document, which may be empty. Asking for what it does not hold throws UserError with its line. */
export class Value {
  constructor(
    private readonly document: Document,
    private readonly node: Node | undefined,
    private readonly name: string,
    private readonly offset: number,
  ) {}

  get isAbsent(): boolean {
    return this.node === undefined;
  }

  fault(problem: string): UserError {
    return this.document.fault(this.offset, problem);
  }

  warn(problem: string): void {
    this.document.warn(this.offset, problem);
  }

  /** Empty when absent. */
  text(): string {
    if (this.node && !isScalar(this.node)) throw this.expected('text');
    return this.node ? String(this.node.value) : '';
  }

  requiredText(): string {
    if (this.text() === '') throw this.fault(`${this.name} is missing`);
    return this.text();
  }

  /** 0 when absent. */
  number(): number {
    const text = this.text().trim().replaceAll('_', '');
    if (this.isAbsent) return 0;
    // As in YAML 1.1, a leading zero makes a number octal.
    const number = NUMBER.test(text) ? Number(text.replace(/^\+?0(?=[0-7]+$)/, '0o')) : Number.NaN;
    if (!Number.isFinite(number)) throw this.expected('a number');
    return number;
  }

  whole(): number {
    if (!Number.isSafeInteger(this.number()) || this.number() < 0) throw this.expected('a whole number from 0');
    return this.number();
  }

  boolean(): boolean {
    if (/^(y|yes|true|on)$/i.test(this.text())) return true;
    if (/^(|n|no|false|off)$/i.test(this.text())) return false;
    throw this.expected('true or false');
  }

  choice<const Choice extends string>(choices: readonly Choice[]): Choice {
    const choice = choices.find((candidate) => candidate === this.requiredText());
    if (choice === undefined) throw this.expected(`one of ${choices.join(', ')}`);
    return choice;
  }

  list(): Value[] {
    if (this.node && !isSeq(this.node)) throw this.expected('a list, with "- " before each item');
    return (this.node?.items ?? []).map((item) => this.document.valueOf(item, `an item of ${this.name}`, this.offset));
  }

  /** A mapping's keys and values, with those that `<<` merges in. */
  pairs(level = 0): Map<string, [key: Value, value: Value]> {
    if (this.node && !isMap(this.node)) throw this.expected('keys and values');
    if (level > MOST_MERGE_LEVELS) throw this.fault('<< merges a mapping into itself');
    const pairs = new Map<string, [Value, Value]>();
    const own = new Set<string>();
    for (const pair of this.node?.items ?? []) {
      const key = this.document.valueOf(pair.key, 'a key', this.offset);
      const name = key.text();
      const value = this.document.valueOf(pair.value, name, key.offset);
      if (name === '<<') {
        for (const source of isSeq(value.node) ? value.list() : [value])
          for (const [merged, entry] of source.pairs(level + 1)) if (!pairs.has(merged)) pairs.set(merged, entry);
        continue;
      }
      if (own.has(name)) key.warn(`${JSON.stringify(name)} is repeated, and only the last counts`);
      own.add(name);
      pairs.set(name, [key, value]);
    }
    return pairs;
  }

  /** The values of these keys. Any other is a warning, unless it is there to hold anchors. */
  fields<const Key extends string>(...keys: Key[]): Record<Key, Value> {
    const pairs = this.pairs();
    for (const [name, [key, value]] of pairs) {
      if (keys.includes(name as Key) || (this === this.document.root && value.hasAnchor)) continue;
      // Such a line is not indented as it looks, so nothing after it means what it seems to.
      if (/[^\S\t\n ]/.test(name)) throw key.fault(ODD_SPACE);
      key.warn(`unknown key ${JSON.stringify(name)}; expected ${keys.join(', ')}`);
    }
    const absent = (key: string): Value => new Value(this.document, undefined, key, this.offset);
    return Object.fromEntries(keys.map((key) => [key, pairs.get(key)?.[1] ?? absent(key)])) as Record<Key, Value>;
  }

  private get hasAnchor(): boolean {
    let found = false;
    visit(this.node ?? null, {
      Node: (_, node) => {
        found ||= !isAlias(node) && node.anchor !== undefined;
      },
    });
    return found;
  }

  private expected(what: string): UserError {
    const found = isScalar(this.node)
      ? JSON.stringify(this.text().slice(0, 60))
      : isSeq(this.node)
        ? 'a list'
        : 'keys and values';
    return this.fault(`${this.name} must be ${what}, not ${found}`);
  }
}
