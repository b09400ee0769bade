import { destination, pino, stdTimeFunctions } from 'pino';
import { printable } from './text.js';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** The message is a constant; whatever varies goes in the details. */
export type Log = Record<LogLevel, (message: string, details?: Record<string, unknown>) => void>;

const LINES_PER_WINDOW = 20;
const WINDOW_MS = 10 * 60_000;

/** Writes JSON lines to standard error. No message repeats more than 20 times in 10 minutes. */
export function createLog(level: LogLevel): Log {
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
      logger[severity](suppressed ? { ...details, suppressed: last.lines - LINES_PER_WINDOW } : details, message);
    };
  return { debug: writer('debug'), info: writer('info'), warn: writer('warn'), error: writer('error') };
}
