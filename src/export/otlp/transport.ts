import type { Readable } from 'node:stream';
import type { SecureContextOptions } from 'node:tls';
import { gunzipSync } from 'node:zlib';
import { codeOf } from '../../common/errors.js';
import type { Outcome } from '../sink.js';
import { LARGEST_ANSWER, type Quote } from './answers.js';

export interface Call {
  /** An ExportLogsServiceRequest. */
  body: Buffer;
  isGzipped: boolean;
  headers: Record<string, string>;
  timeoutMs: number;
  quote: Quote;
}

/** One connection to a receiver, made when it is needed. */
export interface Transport {
  /** Throws if no answer came. */
  call(call: Call): Promise<Outcome>;
  /** Ends any call, too. */
  close(): void;
}

export type Connect = (url: URL, tls: SecureContextOptions) => Transport;

/** Undefined if there is too much. */
export async function readAnswer(stream: Readable): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > LARGEST_ANSWER) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Undefined if there is too much. What is not gzip is empty. */
export function gunzipAnswer(bytes: Buffer): Buffer | undefined {
  try {
    return gunzipSync(bytes, { maxOutputLength: LARGEST_ANSWER });
  } catch (error) {
    return codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? undefined : Buffer.alloc(0);
  }
}
