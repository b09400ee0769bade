import { ScalarType } from '@bufbuild/protobuf';
import { EventSchema } from '../../dist/client/index.js';
import { fc } from './property.js';

export const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
export const text = fc.oneof(
  fc.string({ unit: 'binary' }),
  fc.nat(20_000).map((length) => 'x'.repeat(length)),
);
const SCALARS = {
  [ScalarType.UINT32]: uint32,
  [ScalarType.UINT64]: fc.maxSafeNat().map(BigInt),
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.DOUBLE]: fc.double({ min: 0, noNaN: true }),
  [ScalarType.STRING]: text,
};

function messagesOf(schema) {
  const valuesOf = (field) =>
    field.message ? messagesOf(field.message) : field.enum ? fc.nat(2) : SCALARS[field.scalar];
  const fields = schema.fields.map((field) => [
    field.localName,
    field.fieldKind === 'list'
      ? fc.array(valuesOf(field), { maxLength: 4 })
      : field.fieldKind === 'map'
        ? fc.dictionary(fc.stringMatching(/^[a-z][\w./]*$/), valuesOf(field), { maxKeys: 3, noNullPrototype: true })
        : valuesOf(field),
  ]);
  return fc.record(Object.fromEntries(fields), { requiredKeys: [] });
}

/** Any payload of any kind that the schema has. */
export const payloads = fc.oneof(
  ...EventSchema.oneofs[0].fields.map((field) =>
    fc.record({ case: fc.constant(field.localName), value: messagesOf(field.message) }),
  ),
);
