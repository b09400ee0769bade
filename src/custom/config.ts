import { duration } from '../common/flags.js';
import { rawOf } from '../common/text.js';
import { BUCKET_KEYS, type Buckets, parseBuckets } from './buckets.js';
import { DECODER_NAMES, type DecoderConfig } from './decoders.js';
import { Document, type Value, type Warn } from './document.js';
import type { ProbeFile } from './folder.js';
import { groupCount, parseRegexps } from './regexps.js';

const NAME = /^[a-zA-Z_]\w*$/;
const ROW_LABEL = /^(container|id|image|name|namespace|pod|(container_)?label_.*)$/;
const FLUSH_MS = { usual: 3_600_000, least: 1000 };

export interface LabelConfig {
  name: string;
  /** 0 when it is left out. */
  size: number;
  padding: number;
  decoders: DecoderConfig[];
  /** Whether a row's labels take its place. */
  isWorkload: boolean;
  place: Value;
}

export interface MetricConfig {
  /** Its map's name too. */
  name: string;
  help: string;
  labels: LabelConfig[];
  /** Only a histogram has them. */
  buckets?: Buckets;
  /** Only a counter of a perf event array's samples has it: how often it starts anew. */
  flushMs?: number;
  place: Value;
}

/** A map that tells programs which cgroups have a path that matches. */
export interface MarksConfig {
  name: string;
  type: 'hash' | 'cgrp_storage';
  regexps: RegExp[];
  place: Value;
}

export interface ProbeConfig {
  metrics: MetricConfig[];
  /** Symbols whose addresses the object wants. */
  kaddrs: Value[];
  marks: MarksConfig | undefined;
}

function parseName(value: Value): string {
  const name = value.requiredText();
  if (!NAME.test(name)) throw value.fault(`the name ${JSON.stringify(name)} may have only letters, digits and _`);
  return name;
}

function parseMapping(mapping: Value, followsNumber: boolean): Map<string, string> {
  if (mapping.isAbsent) throw mapping.fault('static_map is missing');
  const pairs = [...mapping.pairs()];
  for (const [text, [key]] of followsNumber ? pairs : [])
    if (!/^(0|[1-9]\d*)$/.test(text))
      key.warn(`${JSON.stringify(text)} never matches, as uint gives plain decimal digits`);
  return new Map(pairs.map(([text, [, value]]) => [rawOf(text), rawOf(value.text())]));
}

function parseDecoder(place: Value, previous: DecoderConfig | undefined): DecoderConfig {
  const fields = place.fields('name', 'static_map', 'allow_unknown', 'regexps');
  const name = fields.name.choice(DECODER_NAMES);
  const regexps = name === 'regexp' ? parseRegexps(fields.regexps) : [];
  for (const [index, item] of regexps.entries())
    if (groupCount(item) > 1)
      fields.regexps.list()[index]?.warn('it never matches, as it has two groups; write (?: for all but one');
  return {
    name,
    mapping: name === 'static_map' ? parseMapping(fields.static_map, previous?.name === 'uint') : new Map(),
    allowsUnknown: fields.allow_unknown.boolean(),
    regexps: regexps.filter((item) => groupCount(item) <= 1),
  };
}

function parseLabel(place: Value): LabelConfig {
  const fields = place.fields('name', 'size', 'padding', 'decoders');
  const name = parseName(fields.name);
  const decoders: DecoderConfig[] = [];
  for (const item of fields.decoders.list()) decoders.push(parseDecoder(item, decoders.at(-1)));
  if (decoders.length === 0) throw place.fault(`the label ${name} has no decoders`);
  const isWorkload = decoders.some((decoder) => decoder.name === 'workload');
  if (isWorkload && !/^(uint,)?workload$/.test(decoders.map((decoder) => decoder.name).join()))
    throw place.fault('the decoder workload must be alone, or follow only uint');
  return { name, size: fields.size.whole(), padding: fields.padding.whole(), decoders, isWorkload, place };
}

function parseLabels(list: Value, isHistogram: boolean): LabelConfig[] {
  const labels = list.list().map(parseLabel);
  if (isHistogram && (labels.at(-1)?.isWorkload ?? true))
    throw list.fault("a histogram's last label must be its bucket");
  const shown = isHistogram ? labels.slice(0, -1) : labels;
  const workload = shown.find(({ isWorkload }) => isWorkload);
  const names = new Set<string>();
  for (const { name, place, isWorkload } of shown.filter((label) => label !== workload)) {
    if (isWorkload) throw place.fault('only one label of a metric can have the decoder workload');
    if (names.has(name)) throw place.fault(`the label ${name} is repeated`);
    if (workload && ROW_LABEL.test(name)) throw place.fault(`the decoder workload already gives a label ${name}`);
    if (name.startsWith('__') || (isHistogram && name === 'le'))
      throw place.fault(`Prometheus reserves the label ${name}`);
    names.add(name);
  }
  return labels;
}

function parseFlush(value: Value): number {
  try {
    const ms = value.isAbsent ? 0 : duration(value.text());
    if (ms === 0 || ms >= FLUSH_MS.least) return ms || FLUSH_MS.usual;
  } catch {
    // The message below covers that too.
  }
  throw value.fault('flush_interval must be a duration of 1s or more, such as 30m');
}

function parseCounter(place: Value): MetricConfig {
  const fields = place.fields('name', 'help', 'labels', 'perf_event_array', 'flush_interval');
  return {
    name: parseName(fields.name),
    help: fields.help.requiredText(),
    labels: parseLabels(fields.labels, false),
    flushMs: fields.perf_event_array.boolean() ? parseFlush(fields.flush_interval) : undefined,
    place,
  };
}

function parseHistogram(place: Value): MetricConfig {
  const fields = place.fields('name', 'help', 'labels', ...BUCKET_KEYS);
  return {
    name: parseName(fields.name),
    help: fields.help.requiredText(),
    labels: parseLabels(fields.labels, true),
    buckets: parseBuckets(fields),
    place,
  };
}

function parseMarks(place: Value): MarksConfig {
  const { name, type, regexps } = place.fields('name', 'type', 'regexps');
  return {
    name: parseName(name),
    type: type.isAbsent ? 'hash' : type.choice(['hash', 'cgrp_storage']),
    regexps: parseRegexps(regexps),
    place,
  };
}

/** Reads a config in ebpf_exporter's format. Throws UserError, with the line at fault. */
export function parseConfig(file: ProbeFile, warn: Warn): ProbeConfig {
  const { root } = new Document(file, warn);
  if (root.pairs().has('programs'))
    throw root.fault(
      "programs is a key of ebpf_exporter 1, whose code is compiled when it starts; use version 2's format",
    );
  const fields = root.fields('name', 'metrics', 'tracing', 'kaddrs', 'cgroup_id_map');
  const { counters, histograms } = fields.metrics.fields('counters', 'histograms');
  const metrics = [...counters.list().map(parseCounter), ...histograms.list().map(parseHistogram)];
  const hasSpans = !fields.tracing.isAbsent;
  if (metrics.length === 0)
    throw root.fault(
      hasSpans ? 'it has only tracing, which is not supported' : 'it has no counters or histograms under metrics',
    );
  if (hasSpans) fields.tracing.warn('tracing is not supported, so only the metrics are served');
  return {
    metrics,
    kaddrs: fields.kaddrs.list(),
    marks: fields.cgroup_id_map.isAbsent ? undefined : parseMarks(fields.cgroup_id_map),
  };
}
