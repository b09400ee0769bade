import assert from 'node:assert/strict';

const SERIES = /^([a-zA-Z_]\w*)(?:\{((?:\w+="(?:[^"\\\n]|\\["\\n])*",?)*)\})? (-?[\d.]+(?:e[+-]?\d+)?|[+-]Inf)$/;

/** A scrape, parsed strictly: no timestamps, no repeated series, and each family in one piece after its type. */
export class Scrape {
  series = [];

  constructor(text) {
    this.text = text;
    this.types = new Map();
    const seen = new Set();
    let family;
    assert.ok(text === '' || text.endsWith('\n'));
    for (const line of text.split('\n').slice(0, -1)) {
      if (line.startsWith('# TYPE ')) {
        family = line.split(' ')[2];
        assert.ok(!this.types.has(family), `${family} appears twice`);
        this.types.set(family, line.split(' ')[3]);
      }
      if (line.startsWith('#')) continue;
      const [, name, labelText = '', value] = SERIES.exec(line) ?? assert.fail(`not a series: ${line}`);
      assert.ok(name.startsWith(family), `${name} is outside its family`);
      assert.ok(seen.size < seen.add(name + labelText).size, `repeated: ${line}`);
      this.series.push({ name, labelText, value: Number(value) });
    }
  }

  /** The series of a metric that have these labels. */
  all(name, wanted = {}) {
    return this.series
      .filter((series) => series.name === name)
      .map(({ labelText, value }) => ({ name, value, labels: parseLabels(labelText) }))
      .filter(({ labels }) => Object.entries(wanted).every(([key, value]) => labels[key] === value));
  }

  /** Undefined when there is no such series. */
  get(name, wanted) {
    const found = this.all(name, wanted);
    assert.ok(found.length <= 1, `${found.length} series of ${name} match ${JSON.stringify(wanted)}`);
    return found[0]?.value;
  }

  sum(name, wanted) {
    return this.all(name, wanted).reduce((total, { value }) => total + value, 0);
  }

  /** Every series of one row. */
  of(id) {
    return this.series.filter(({ labelText }) => `,${labelText}`.includes(`,id="${id}"`));
  }
}

function parseLabels(text) {
  const unescaped = (value) => value.replace(/\\(.)/g, (_, character) => (character === 'n' ? '\n' : character));
  return Object.fromEntries(
    [...text.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)].map(([, key, value]) => [key, unescaped(value)]),
  );
}

export function assertNear(actual, expected, fraction, what = 'the value', slack = 0) {
  assert.ok(
    Math.abs(actual - expected) <= fraction * Math.abs(expected) + slack,
    `${what} is ${actual}, expected ${expected}`,
  );
}
