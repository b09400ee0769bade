import { formatBytes, formatSeconds } from '../../common/units.js';

export type Format = (value: number) => string;

/** Something never reads as nothing. */
const small = (value: number, least: number, digits: number): string =>
  value === 0 ? '0' : value < least ? `<${least}` : value.toFixed(digits);

export const cpus: Format = (value) => small(value, 0.01, value < 9.995 ? 2 : 1);
export const bytes: Format = (value) => (value === 0 ? '0' : formatBytes(value));
export const byteRate: Format = (value) => (value === 0 ? '0' : `${formatBytes(value)}/s`);
export const seconds: Format = (value) => (value === 0 ? '0' : formatSeconds(value).replace('u', 'µ'));
export const share: Format = (value) => `${small(100 * value, 0.1, value < 0.0995 ? 1 : 0)}%`;
export const count: Format = (value) => Math.round(value).toLocaleString('en');
export const rate: Format = (value) =>
  value === 0 ? '0' : `${value < 999.5 ? small(value, 0.1, value < 9.95 ? 1 : 0) : `${count(value / 1000)}k`}/s`;

/** As one word of a shell's command line. */
export function quoted(text: string): string {
  return /^[\w/.:@][\w/.:@-]*$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
