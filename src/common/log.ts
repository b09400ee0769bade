import { isatty } from 'node:tty';
import { destination, pino, stdTimeFunctions } from 'pino';
import { printable } from './text.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** The message is a constant; whatever varies goes in the details. */
export type Log = Record<LogLevel, (message: string, details?: Record<string, unknown>) => void>;

const LINES_PER_WINDOW = 20;
const WINDOW_MS = 10 * 60_000;

const COLOURS: Record<LogLevel, number> = { debug: 2, info: 32, warn: 33, error: 31 };

type Write = (severity: LogLevel, message: string, details: Record<string, unknown>) => void;

/** Whether a person reads the log at this level. */
export function isReadOnTerminal(level: LogLevel, severity: LogLevel): boolean {
  return isatty(2) && LOG_LEVELS.indexOf(severity) >= LOG_LEVELS.indexOf(level);
}

/** Quoted unless it is one word, so that no value can pass for another detail. */
function detailText(value: unknown): string {
  if (Array.isArray(value) && value.length > 0) return value.map(detailText).join(',');
  return typeof value === 'string' && /^[^\s"=,]+$/.test(value) ? value : JSON.stringify(value);
}

function textWriter(level: LogLevel): Write {
  // A terminal that has gone must not end the agent.
  const terminal = process.stderr.on('error', () => {});
  const coloured = terminal.hasColors();
  return (severity, message, details) => {
    if (LOG_LEVELS.indexOf(severity) < LOG_LEVELS.indexOf(level)) return;
    const word = severity.padEnd(5);
    const label = coloured ? `\x1b[${COLOURS[severity]}m${word}\x1b[0m` : word;
    const pairs = Object.entries(details).flatMap(([key, value]) =>
      value === undefined ? [] : `${key}=${detailText(value)}`,
    );
    const text = printable(`${message}  ${pairs.join(' ')}`.trimEnd());
    terminal.write(`${new Date().toTimeString().slice(0, 8)} ${label} ${text}\n`);
  };
}

function jsonWriter(level: LogLevel): Write {
  const logger = pino(
    {
      level,
      base: null,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      hooks: { streamWrite: (line) => `${printable(line.trimEnd())}\n` },
    },
    destination({ dest: 2, sync: true }),
  );
  return (severity, message, details) => logger[severity](details, message);
}

/** Writes to standard error: text on a terminal, else JSON lines. No message repeats more than 20 times in 10 minutes. */
export function createLog(level: LogLevel): Log {
  const write = isatty(2) ? textWriter(level) : jsonWriter(level);
  const windows = new Map<string, { start: number; lines: number }>();
  const writer =
    (severity: LogLevel): Log[LogLevel] =>
    (message, details = {}) => {
      const now = performance.now();
      const last = windows.get(message);
      const window = last && now - last.start < WINDOW_MS ? last : { start: now, lines: 0 };
      windows.set(message, window);
      if (++window.lines > LINES_PER_WINDOW) return;
      const suppressed = window !== last && last && last.lines > LINES_PER_WINDOW;
      write(severity, message, suppressed ? { ...details, suppressed: last.lines - LINES_PER_WINDOW } : details);
    };
  return { debug: writer('debug'), info: writer('info'), warn: writer('warn'), error: writer('error') };
}
