/** Counts occurrences by name. Every name starts at zero, so its series exists before the first one. */
export class Tally<Name extends string> {
  private readonly counts: Map<Name, number>;

  constructor(names: readonly Name[]) {
    this.counts = new Map(names.map((name) => [name, 0]));
  }

  add(name: Name, amount = 1): void {
    this.counts.set(name, this.get(name) + amount);
  }

  get(name: Name): number {
    return this.counts.get(name) ?? 0;
  }

  entries(): [Name, number][] {
    return [...this.counts];
  }
}
