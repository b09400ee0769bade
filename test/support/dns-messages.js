export const TYPES = { A: 1, CNAME: 5, TXT: 16, AAAA: 28, SRV: 33 };

export const numbers = (...values) => Buffer.from(values.flatMap((value) => [value >> 8, value & 255]));

/** A name, or its labels as raw strings. */
export function encodeName(name) {
  const labels = Array.isArray(name) ? name : name.split('.');
  return Buffer.from(`${labels.map((label) => String.fromCharCode(label.length) + label).join('')}\0`, 'latin1');
}

/** `name` may be encoded already. */
function message(flags, name, type, records) {
  const encoded = Buffer.isBuffer(name) ? name : encodeName(name);
  const answers = records.flatMap(([kind, data]) => [
    numbers(0xc00c, TYPES[kind], 1, 0, 60, data.length),
    Buffer.from(data),
  ]);
  return Buffer.concat([
    numbers(0x1234, flags, 1, records.length, 0, 0),
    encoded,
    numbers(TYPES[type] ?? type, 1),
    ...answers,
  ]);
}

export const query = (name, type = 'A') => message(0x0100, name, type, []);

/** Each record is a type and its bytes. `flags` has the result in its low four bits. */
export const answer = (name, type, records = [], flags = 0) => message(0x8180 | flags, name, type, records);
