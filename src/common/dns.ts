/** Whether a query's result means trouble. A search path makes NXDOMAIN routine. */
export function isDnsFailure(result: string): boolean {
  return result !== 'NOERROR' && result !== 'NXDOMAIN';
}
