import type { Server, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Certificates } from './certificates.js';
import { codeOf } from './errors.js';
import type { Log } from './log.js';

export const HANDSHAKE_MS = 10_000;
const TLS_HANDSHAKE_RECORD = 22;

/** Each cause is a log message of its own, so that one noisy client does not use up the lines of all. */
export const CAUSES = {
  plaintext: 'the client spoke plaintext to a TLS port',
  unwantedTls: 'the client spoke TLS to a plaintext port',
  noCertificate: 'the client sent no certificate',
  expired: "the client's certificate has expired",
  early: "the client's certificate is not yet valid",
  foreign: "the client's certificate is not signed by an authority in --grpc-tls-client-ca",
  purpose: "the client's certificate is not meant for a client",
  invalid: "the client's certificate is invalid",
  distrusted: "the client does not trust the authority of the agent's certificate",
  lapsed: "the agent's certificate has expired or is not yet valid",
  misnamed: "the client asked for a name that the agent's certificate does not have",
  rejected: "the client broke off, as one does that rejects the agent's certificate or its authority",
  other: 'the handshake failed',
} as const;
export type Cause = keyof typeof CAUSES;

/** By the error's code, which is a result of verification or the client's alert. */
const CODES: [RegExp, Cause][] = [
  [/^CERT_HAS_EXPIRED/, 'expired'],
  [/^CERT_NOT_YET_VALID/, 'early'],
  [/^(UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)|CERT_SIGNATURE_FAILURE|CERT_UNTRUSTED)|SELF_SIGNED/, 'foreign'],
  [/^(INVALID_PURPOSE|CERT_REJECTED)/, 'purpose'],
  [/ALERT_UNKNOWN_CA/, 'distrusted'],
  [/ALERT_CERTIFICATE_EXPIRED/, 'lapsed'],
  [/ALERT_(BAD_CERTIFICATE|CERTIFICATE_UNKNOWN|UNSUPPORTED_CERTIFICATE)|^ECONNRESET|^EPIPE/, 'rejected'],
];

export function causeOf(code: string | undefined): Cause | undefined {
  return CODES.find(([pattern]) => pattern.test(code ?? ''))?.[1];
}

/** Whether a connection that starts with these bytes speaks TLS. */
export function isTls(start: Buffer): boolean {
  return start[0] === TLS_HANDSHAKE_RECORD;
}

export function logFailure(log: Log, server: string, cause: Cause, details: Record<string, unknown>): void {
  log.warn(`TLS failed: ${CAUSES[cause]}`, { server, ...details });
}

/**
 * Lets a TCP server have a connection only once its first byte shows that it speaks TLS, or does not, as `wantsTls`
 * says. `onMismatch` gets the others. One that stays silent is closed, and is no failure: port checks do that.
 */
export function screen(server: Server, wantsTls: boolean, onMismatch: (socket: Socket) => void): void {
  const listeners = server.listeners('connection') as ((socket: Socket) => void)[];
  server.removeAllListeners('connection').on('connection', (socket: Socket) => {
    const destroy = (): void => void socket.destroy();
    const timer = setTimeout(destroy, HANDSHAKE_MS).unref();
    socket.on('error', destroy).once('close', () => clearTimeout(timer));
    socket.once('readable', () => {
      const first = socket.read() as Buffer | null;
      if (!first) return destroy();
      socket.unshift(first);
      if (isTls(first) !== wantsTls) return onMismatch(socket);
      clearTimeout(timer);
      for (const listener of listeners) listener.call(server, socket);
    });
  });
}

/** Logs why handshakes with a TLS server fail. */
export function watchHandshakes(server: Server, name: string, certificates: Certificates, log: Log): void {
  const report = (socket: TLSSocket & { _parent?: Socket }, cause: Cause, reason?: string): void => {
    const { own } = certificates;
    // A socket that has closed knows its peer only if it was asked before, and only the one below TLS can be.
    const peer = socket.remoteAddress ?? socket._parent?.remoteAddress;
    // cgwatch's own client says "cgwatch" when it has only an address.
    const { servername } = socket;
    const asked = typeof servername === 'string' && servername !== 'cgwatch' ? servername.slice(0, 256) : undefined;
    // Many clients leave without a word, but these two reasons can be seen from here.
    if (cause === 'rejected') {
      if (Date.parse(own.validTo) < Date.now() || Date.parse(own.validFrom) > Date.now()) cause = 'lapsed';
      else if (asked && !own.checkHost(asked)) cause = 'misnamed';
    }
    logFailure(log, name, cause, { peer, askedFor: asked, names: own.subjectAltName?.slice(0, 256), reason });
  };
  server.on('connection', (socket: Socket) => socket.remoteAddress);
  server.prependListener('tlsClientError', (error: Error & { reason?: string }, socket: TLSSocket) => {
    report(socket, causeOf(codeOf(error)) ?? 'other', error.reason ?? error.message);
  });
}
