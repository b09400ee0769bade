import { Hints } from './redaction/hints.js';
import { Reader } from './redaction/reader.js';
import { Argument } from './redaction/text.js';

/** Masks secrets in command lines, before they reach the replay log. */
export class Redactor {
  private readonly defaults: { hints: Hints; reader: Reader } | undefined;
  /** The hints of each argument of the command in hand. */
  private readonly found: number[] = [];

  constructor(
    useDefaults: boolean,
    /** Global. Each match is masked whole. */
    private readonly patterns: readonly RegExp[],
  ) {
    const hints = useDefaults ? new Hints() : undefined;
    this.defaults = hints && { hints, reader: new Reader(hints) };
  }

  redact(args: string[], truncated: boolean): string[] {
    const reader = this.readerFor(args, truncated);
    if (!reader && !this.patterns.some((pattern) => args.some((arg) => arg.search(pattern) >= 0))) return args;
    const words = args.map(
      (arg, index) => new Argument(arg, truncated && index === args.length - 1, this.found[index]),
    );
    reader?.read(words);
    return this.withPatterns(words);
  }

  /** For a file's or a host's name, to which only the user's patterns apply. */
  redactName(name: string): string {
    return this.patterns.length === 0 ? name : this.withPatterns([new Argument(name, false, 0)]).join('');
  }

  /** Patterns see the arguments as they were, so that no other mask can break a match. */
  private withPatterns(words: Argument[]): string[] {
    for (const pattern of this.patterns) {
      for (const word of words)
        for (const match of word.value.matchAll(pattern)) word.mask(match.index, match.index + match[0].length);
    }
    return words.map((word) => word.masked());
  }

  /** None if no rule could apply. */
  private readerFor(args: string[], truncated: boolean): Reader | undefined {
    if (!this.defaults) return undefined;
    const { hints, reader } = this.defaults;
    let bits = 0;
    for (let index = 0; index < args.length; index++) {
      const own = hints.of(args[index] ?? '');
      this.found[index] = own;
      bits |= own;
    }
    return truncated || hints.isWorthReading(args, bits) ? reader : undefined;
  }
}
