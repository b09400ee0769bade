function significant(value: number): string {
  return value < 9.95 && !Number.isInteger(value) ? value.toFixed(1) : value.toFixed(0);
}

/** At most five characters, in powers of 1024. */
export function formatBytes(bytes: number): string {
  const units = ['B', 'K', 'M', 'G', 'T', 'P'];
  let unit = 0;
  while (unit < units.length - 1 && bytes / 1024 ** unit >= 999.5) unit++;
  return significant(bytes / 1024 ** unit) + units[unit];
}

export function formatSeconds(seconds: number): string {
  if (seconds < 0.001) return `${(seconds * 1e6).toFixed(0)}us`;
  return seconds < 1 ? `${significant(seconds * 1e3)}ms` : `${significant(seconds)}s`;
}
