import type { Server, Socket } from 'node:net';
import { createServer, type TLSSocket, type Server as TlsServer } from 'node:tls';
import type { Certificates } from '../common/certificates.js';
import { CAUSES, causeOf, HANDSHAKE_MS, logFailure, screen, watchHandshakes } from '../common/handshakes.js';
import type { Log } from '../common/log.js';
import { lapseOf, nameOf } from '../common/pem.js';
import { refuse } from './refusal.js';

const ADVICE = 'with cgwatch, give --tls-ca, --tls-cert and --tls-key';

export interface Outcomes {
  accept(socket: Socket): void;
  countRefusal(): void;
}

/** Returns a way to make servers that require mutual TLS, and tell both the log and the client why they refuse one. */
export function secureServers(certificates: Certificates, log: Log, { accept, countRefusal }: Outcomes): () => Server {
  const servers: TlsServer[] = [];
  certificates.watch(log, (credentials) => {
    for (const server of servers) server.setSecureContext(credentials);
  });

  const admit = (socket: TLSSocket): void => {
    const certificate = socket.getPeerX509Certificate();
    // Both are needed: Node calls a resumed session authorized even if it began with no certificate.
    if (certificate && socket.authorized) return void accept(socket);
    const code = certificate && String(socket.authorizationError);
    const cause = certificate ? (causeOf(code) ?? 'invalid') : 'noCertificate';
    const [subject, issuer] = certificate ? [nameOf(certificate.subject), nameOf(certificate.issuer)] : [];
    const lapse = certificate && lapseOf(certificate);
    countRefusal();
    logFailure(log, 'grpc', cause, { peer: socket.remoteAddress, subject, issuer, lapse, reason: code });
    const dates = lapse
      ? `, ${lapse}`
      : ['expired', 'early'].includes(cause)
        ? ', whose own dates are valid: check those of the authorities above it'
        : '';
    const detail = certificate ? `"${subject}", signed by "${issuer}"${dates}; ${code}` : ADVICE;
    refuse(socket, `${CAUSES[cause]} (${detail})`);
  };

  return () => {
    // Node would drop a bad client without a word, so `admit` does the refusing.
    const clients = { requestCert: true, rejectUnauthorized: false };
    const settings = { ...clients, ALPNProtocols: ['h2'], handshakeTimeout: HANDSHAKE_MS, noDelay: true };
    const server = createServer({ ...certificates.current, ...settings }, admit);
    server.on('tlsClientError', (_, socket) => {
      countRefusal();
      socket.destroy();
    });
    watchHandshakes(server, 'grpc', certificates, log);
    screen(server, true, (socket) => {
      countRefusal();
      logFailure(log, 'grpc', 'plaintext', { peer: socket.remoteAddress });
      refuse(socket, `${CAUSES.plaintext} (${ADVICE})`);
    });
    servers.push(server);
    return server;
  };
}
