import type { Key } from 'node:readline';
import { detailLines } from './detail.js';
import type { TopRow } from './rates.js';
import { arrange, COLUMNS, columnsFor, fit, heading, line, whyEmpty, widthOf } from './table.js';

const LEAST_NAME_WIDTH = 10;
const TABLE_KEYS = '↑↓ select  enter detail  / filter  c t m p w i r d x o n sort  q quit';
const DETAIL_KEYS = '↑↓ previous, next  enter back  q quit';
const MOVES: Record<string, number> = {
  up: -1,
  k: -1,
  down: 1,
  j: 1,
  pageup: -10,
  pagedown: 10,
  home: -Infinity,
  end: Infinity,
};

const inverse = (text: string): string => `\x1b[7m${text}\x1b[0m`;
const bold = (text: string): string => `\x1b[1m${text}\x1b[0m`;
const identity = (row: TopRow): string => `${row.node} ${row.cgroupId}`;

/** What the live view shows, and how keys change that. It touches no terminal. */
export class Screen {
  rows: TopRow[] | undefined;
  /** Why the rows may be stale or incomplete. */
  problem = '';
  private typing = false;
  private detail = false;
  /** The selection follows its row through changes of order. Until a key moves it, it is the first. */
  private selected: string | undefined;

  constructor(
    private sort: string,
    private filter: string,
  ) {}

  /** Returns false to quit. */
  press({ name = '', sequence = '', ctrl }: Key): boolean {
    if (ctrl && name === 'c') return false;
    const visible = this.visible();
    const move = MOVES[name];
    if (this.typing) this.type(name, sequence);
    else if (name === 'q') return false;
    else if (move !== undefined)
      this.select(visible[Math.max(0, Math.min(visible.length - 1, this.position(visible) + move))]);
    else if (name === 'return' || name === 'enter') {
      this.detail = !this.detail;
      this.select(visible[this.position(visible)]);
    } else if (name === 'escape' && this.detail) this.detail = false;
    else if (name === 'escape') this.filter = '';
    else if (sequence === '/') [this.typing, this.detail] = [true, false];
    else this.sort = name === 'n' ? 'name' : (COLUMNS.find(({ key }) => key === name)?.name ?? this.sort);
    return true;
  }

  render(width: number, height: number): string[] {
    const visible = this.visible();
    const position = this.position(visible);
    const row = visible[position];
    const room = Math.max(1, height - 2);
    const body = this.detail && row ? detailLines(row, width) : this.table(visible, position, width, room);
    const nodes = [...new Set(this.rows?.map(({ node }) => node))];
    const summary = this.rows
      ? `${nodes.length > 1 ? `${nodes.length} nodes` : (nodes[0] ?? '')}  workloads: ${visible.length}`
      : 'measuring...';
    const title = `cgwatch top  ${this.problem || summary}${this.filter && !this.typing ? `  filter: ${this.filter}` : ''}`;
    const footer = this.typing ? `filter: ${this.filter}_` : this.detail ? DETAIL_KEYS : TABLE_KEYS;
    return [
      bold(fit(title, width)),
      ...Array.from({ length: room }, (_, index) => body[index] ?? ''),
      fit(footer, width),
    ];
  }

  private table(visible: TopRow[], position: number, width: number, room: number): string[] {
    const columns = columnsFor(width, this.sort);
    const nameWidth = Math.max(LEAST_NAME_WIDTH, width - widthOf(columns));
    const first = Math.max(0, position - room + 2);
    const lines = visible
      .slice(first, first + room - 1)
      .map((row, index) => (first + index === position ? inverse : String)(line(row, nameWidth, columns)));
    if (this.rows && visible.length === 0) lines.push(fit(whyEmpty(this.filter), width));
    return [bold(heading(this.sort, nameWidth, columns)), ...lines];
  }

  private type(name: string, sequence: string): void {
    if (name === 'return' || name === 'enter') this.typing = false;
    else if (name === 'escape') [this.typing, this.filter] = [false, ''];
    else if (name === 'backspace') this.filter = this.filter.slice(0, -1);
    else if (/^\P{Cc}+$/u.test(sequence)) this.filter += sequence;
  }

  private select(row: TopRow | undefined): void {
    this.selected = row && identity(row);
  }

  private visible(): TopRow[] {
    return arrange(this.rows ?? [], this.sort, this.filter);
  }

  private position(visible: TopRow[]): number {
    return Math.max(
      0,
      visible.findIndex((row) => identity(row) === this.selected),
    );
  }
}
