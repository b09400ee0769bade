export const MASK = '***';

/** Stands in a word for what a shell would substitute. No argument can hold it. */
export const EXPANSION = '\0';

/** Such as $A:$B, where the colon is no secret. */
const ONLY_EXPANSIONS = /^[\s:.,/_-]*\0[\0\s:.,/_-]*$/;

/** An argument, or something read out of one. Masking a part of it masks the characters that the part was read from. */
export interface Text {
  readonly value: string;
  /** Whether it ends where the kernel cut the arguments off. */
  readonly cut: boolean;
  /** Whether it starts with an unquoted NAME=. */
  isAssignment?: boolean;
  /** How its last expansion is written, or what the script has set its variable to. */
  alias?: string;
  /** Its hints, once they are known. */
  hints?: number;
  mask(from: number, to: number, mark?: string): void;
}

export class Argument implements Text {
  private spans: { from: number; to: number; mark: string }[] | undefined;

  constructor(
    readonly value: string,
    readonly cut: boolean,
    readonly hints: number | undefined,
  ) {}

  mask(from: number, to: number, mark = MASK): void {
    if (from >= to) return;
    this.spans ??= [];
    this.spans.push({ from, to, mark });
  }

  /** Spans that touch become one mark. */
  masked(): string {
    if (!this.spans) return this.value;
    const parts: string[] = [];
    let end = -1;
    for (const { from, to, mark } of this.spans.sort((a, b) => a.from - b.from)) {
      if (from > end) parts.push(this.value.slice(Math.max(end, 0), from), mark);
      else if (mark !== MASK) parts[parts.length - 1] = mark;
      end = Math.max(end, to);
    }
    return parts.join('') + this.value.slice(end);
  }
}

/** A stretch of a word's source. */
export interface Piece {
  from: number;
  to: number;
  /** The quote that it stands in, if any. */
  quote: string;
  /** What it reads as, if not as it is written. */
  reading?: string;
  /** For an expansion such as the end of pa$word, which was more likely meant as text. */
  doubtful?: boolean;
  /** The default in ${NAME:-default}. */
  fallback?: Text;
}

/** The index of the last of the rising `starts` that is not past `position`. */
function indexAt(starts: readonly number[], position: number): number {
  let low = 0;
  for (let high = starts.length; high - low > 1; ) {
    const middle = (low + high) >> 1;
    if ((starts[middle] ?? 0) <= position) low = middle;
    else high = middle;
  }
  return low;
}

/** A word with its quotes and escapes removed. Masking it leaves its expansions, and its quotes balanced. */
export class Word implements Text {
  value = '';
  cut = false;
  isAssignment = false;
  alias = '';
  private readonly pieces: Piece[] = [];
  private readonly starts: number[] = [];

  constructor(private readonly source: Text) {}

  add(piece: Piece): void {
    if (piece.from >= piece.to) return;
    this.pieces.push(piece);
    this.starts.push(this.value.length);
    this.value += piece.reading ?? this.source.value.slice(piece.from, piece.to);
  }

  mask(from: number, to: number, mark?: string): void {
    if (from >= to) return;
    const keepsText = ONLY_EXPANSIONS.test(this.value.slice(from, to));
    let run: Piece[] = [];
    for (let index = indexAt(this.starts, from); ; index++) {
      const piece = this.pieces[index];
      const start = this.starts[index] ?? to;
      if (!piece || start >= to) break;
      if (keepsText && piece.reading !== EXPANSION) continue;
      if (piece.reading === undefined) {
        const shift = piece.from - start;
        run.push({ from: Math.max(piece.from, from + shift), to: Math.min(piece.to, to + shift), quote: piece.quote });
      } else if (piece.reading !== EXPANSION || (piece.doubtful && run.length > 0)) run.push(piece);
      else {
        this.maskRun(run, mark);
        run = [];
        piece.fallback?.mask(0, piece.fallback.value.length, mark);
      }
    }
    this.maskRun(run, mark);
  }

  /** The quotes between two pieces that are quoted alike cancel out, so they can go too. */
  private maskRun(run: Piece[], mark?: string): void {
    for (let next = 0, first = run[0]; first; first = run[next]) {
      const { quote } = first;
      const last = run.findLastIndex((piece) => piece.quote === quote);
      this.source.mask(first.from, run[last]?.to ?? first.to, mark);
      next = last + 1;
    }
  }
}

export function sliceOf(text: Text, from: number, to = text.value.length): Text {
  return {
    value: text.value.slice(from, to),
    cut: text.cut && to === text.value.length,
    mask: (start, end, mark) => text.mask(from + start, from + end, mark),
  };
}

/** Words with spaces between them, as ssh, eval and echo pass them on. */
export function joined(words: readonly Text[]): Text {
  return concatenated(words, ' ');
}

export function concatenated(words: readonly Text[], gap = ''): Text {
  if (words[0] && words.length === 1) return words[0];
  const starts: number[] = [];
  let length = 0;
  for (const { value } of words) {
    starts.push(length);
    length += value.length + gap.length;
  }
  return {
    value: words.map(({ value }) => value).join(gap),
    cut: words.some(({ cut }) => cut),
    mask(from, to, mark) {
      for (let index = indexAt(starts, from); (starts[index] ?? to) < to; index++) {
        const [word, start = 0] = [words[index], starts[index]];
        if (word && from - start < word.value.length)
          word.mask(Math.max(0, from - start), Math.min(word.value.length, to - start), mark);
      }
    },
  };
}

/** What a sticky pattern matches at `position`, or nothing. */
export function matchAt(pattern: RegExp, value: string, position: number): string {
  pattern.lastIndex = position;
  return pattern.test(value) ? value.slice(position, pattern.lastIndex) : '';
}

/** Where a global pattern next matches, or else the end. */
export function nextMatch(pattern: RegExp, value: string, position: number): number {
  pattern.lastIndex = position;
  return pattern.exec(value)?.index ?? value.length;
}

/** Where the string that `quote` opened ends. The quote may be escaped, as in JSON within JSON. */
export function closingQuote(value: string, from: number, quote: string): number {
  const escapes = quote.length - 1;
  for (let at = from, backslashes = 0; at < value.length; at++) {
    if (value[at] === quote.at(-1) && backslashes % (2 * escapes + 2) === escapes) {
      if (value[at + 1] !== value[at] || escapes > 0) return at - escapes;
      at++;
    }
    backslashes = value[at] === '\\' ? backslashes + 1 : 0;
  }
  return value.length;
}

export function wordsOf(list = ''): string[] {
  return list.split(/\s+/).filter((word) => word !== '');
}
