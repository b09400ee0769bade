// The fields of opentelemetry.proto.{collector.logs,logs,resource,common}.v1 that the exporter writes, as tags.
const varint = (number: number): number => number << 3;
const fixed64 = (number: number): number => (number << 3) | 1;
const delimited = (number: number): number => (number << 3) | 2;

export const REQUEST = { resourceLogs: delimited(1) };
export const RESOURCE_LOGS = { resource: delimited(1), scopeLogs: delimited(2) };
export const RESOURCE = { attributes: delimited(1) };
export const SCOPE_LOGS = { scope: delimited(1), logRecords: delimited(2) };
export const SCOPE = { name: delimited(1), version: delimited(2) };
export const RECORD = {
  time: fixed64(1),
  severityNumber: varint(2),
  severityText: delimited(3),
  body: delimited(5),
  attributes: delimited(6),
  observedTime: fixed64(11),
  eventName: delimited(12),
};
export const KEY_VALUE = { key: delimited(1), value: delimited(2) };
export const ANY = {
  string: delimited(1),
  bool: varint(2),
  int: varint(3),
  double: fixed64(4),
  array: delimited(5),
  map: delimited(6),
  bytes: delimited(7),
};
/** The items of an ArrayValue or a KeyValueList. */
export const VALUES = delimited(1);
