// What a receiver's answer means, by OTLP's specification.
import { type IncomingHttpHeaders, STATUS_CODES } from 'node:http';
import { unescape as percentDecoded } from 'node:querystring';
import { WireReader } from '../../api/wire-reader.js';
import { type Outcome, TAKEN } from '../sink.js';

/** More is an error that must not be retried. */
export const LARGEST_ANSWER = 4 * 2 ** 20;
export const OVERSIZED: Outcome = { is: 'refused', reason: 'the answer is larger than 4 MiB' };

const RETRIED_STATUSES = [429, 502, 503, 504];
/** By their numbers. */
const GRPC_CODES = `OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS PERMISSION_DENIED
  RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED INTERNAL UNAVAILABLE DATA_LOSS
  UNAUTHENTICATED`.split(/\s+/);
const RETRIED_CODES = ['CANCELLED', 'DEADLINE_EXCEEDED', 'ABORTED', 'OUT_OF_RANGE', 'UNAVAILABLE', 'DATA_LOSS'];
const EMPTY = Buffer.alloc(0);

/** Makes a receiver's own words fit for the log. */
export type Quote = (words: string) => string;

type Field = Buffer | number;

/** The varints and the delimited fields of a message that have this number. A malformed message has none. */
function fieldsOf(message: Field | undefined, number: number): Field[] {
  const found: Field[] = [];
  try {
    for (
      const reader = new WireReader(Buffer.isBuffer(message) ? message : EMPTY);
      reader.position < reader.bytes.length;
    ) {
      const tag = reader.varint();
      if (tag === number << 3) found.push(reader.varint());
      else if (tag === ((number << 3) | 2)) {
        const end = reader.fieldEnd();
        found.push(reader.bytes.subarray(reader.position, end));
        reader.position = end;
      } else reader.skip(tag);
    }
    return found;
  } catch {
    return [];
  }
}

const fieldOf = (message: Field | undefined, number: number): Field | undefined => fieldsOf(message, number).at(-1);
const textOf = (field: Field | undefined): string => (Buffer.isBuffer(field) ? field.toString() : '');
/** A negative int64 reads as a huge number. */
const countOf = (field: Field | undefined): number => (typeof field === 'number' && field < 2 ** 63 ? field : 0);

function partialSuccess(rejected: number, message: string, quote: Quote): Outcome {
  return rejected > 0 || message ? { is: 'taken', rejected, reason: quote(message) || undefined } : TAKEN;
}

/** Takes an ExportLogsServiceResponse. */
function success(response: Buffer, quote: Quote): Outcome {
  const partial = fieldOf(response, 1);
  return partialSuccess(countOf(fieldOf(partial, 1)), textOf(fieldOf(partial, 2)), quote);
}

/** Some receivers answer in JSON whatever they were sent. */
function successInJson(body: Buffer, quote: Quote): Outcome {
  try {
    const { rejectedLogRecords = 0, errorMessage = '' } = JSON.parse(body.toString()).partialSuccess;
    return partialSuccess(Math.max(0, Math.floor(Number(rejectedLogRecords)) || 0), String(errorMessage), quote);
  } catch {
    return TAKEN;
  }
}

/** A date is compared with the receiver's own clock, if it tells that. */
function retryAfterMs({ 'retry-after': value = '', date = '' }: IncomingHttpHeaders): number | undefined {
  // Date.parse finds a date in almost any text.
  const untilMs = /\d\d:\d\d:\d\d/.test(value) ? Date.parse(value) - (Date.parse(date) || Date.now()) : 0;
  const ms = /^\d+(\.\d+)?$/.test(value) ? 1000 * Number(value) : untilMs;
  return ms > 0 ? ms : undefined;
}

export function httpOutcome(status: number, headers: IncomingHttpHeaders, body: Buffer, quote: Quote): Outcome {
  const type = headers['content-type'] ?? '';
  const name = `HTTP ${status} ${STATUS_CODES[status] ?? ''}`.trimEnd();
  if (status >= 200 && status < 300) {
    // A proxy's login page acknowledges nothing.
    if (/html/i.test(type) && body.length > 0)
      return { is: 'failed', reason: `${name} with a web page, which is not OTLP` };
    return /json/i.test(type) ? successInJson(body, quote) : success(body, quote);
  }
  // To follow it would give the headers and the events to whoever it names.
  if (status < 400) return { is: 'failed', reason: `${name}; redirects are not followed, so give the final URL` };
  const words = quote(/protobuf/i.test(type) ? textOf(fieldOf(body, 2)) : /html/i.test(type) ? '' : body.toString());
  const reason = words ? `${name}: ${words}` : name;
  if (!RETRIED_STATUSES.includes(status)) return { is: 'refused', reason };
  return { is: 'failed', reason, delayMs: retryAfterMs(headers) };
}

/** Takes a google.rpc.Status. Undefined if it has no RetryInfo. */
function retryInfoMs(status: Buffer): number | undefined {
  const info = fieldsOf(status, 3).find((any) => textOf(fieldOf(any, 1)).endsWith('/google.rpc.RetryInfo'));
  if (info === undefined) return undefined;
  const delay = fieldOf(fieldOf(info, 2), 1);
  return 1000 * countOf(fieldOf(delay, 1)) + countOf(fieldOf(delay, 2)) / 1e6;
}

/** `headers` has the trailers too, and `response` is the message without its frame. */
export function grpcOutcome(headers: IncomingHttpHeaders, response: Buffer, quote: Quote): Outcome {
  const { 'grpc-status': code, 'grpc-message': message = '', 'grpc-status-details-bin': details = '' } = headers;
  const status = Number(headers[':status']);
  if (code === undefined) {
    if (status >= 300) return httpOutcome(status, headers, EMPTY, quote);
    return { is: 'failed', reason: 'the answer has no gRPC status' };
  }
  if (code === '0') return success(response, quote);
  const name = GRPC_CODES[Number(code)] ?? 'UNKNOWN';
  const words = quote(percentDecoded(String(message)));
  const reason = words ? `gRPC ${name}: ${words}` : `gRPC ${name}`;
  const delayMs = retryInfoMs(Buffer.from(String(details), 'base64'));
  const isRetried = RETRIED_CODES.includes(name) || (name === 'RESOURCE_EXHAUSTED' && delayMs !== undefined);
  return isRetried ? { is: 'failed', reason, delayMs } : { is: 'refused', reason };
}
