/** A figure as an optional field, which is left out when the figure is absent. */
export function optional(value: number): number | undefined {
  return Number.isNaN(value) ? undefined : value;
}

export function optionalBigInt(value: number): bigint | undefined {
  return Number.isNaN(value) ? undefined : BigInt(value);
}
