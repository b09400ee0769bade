import { type ServiceError, status } from '@grpc/grpc-js';
import { UserError } from '../common/errors.js';

/** What the client knows of its own side of a connection. */
export interface Approach {
  transport: 'unix' | 'plaintext' | 'tls';
  /** What is wrong with the client's certificate, as far as it can tell. */
  doubt?: string | undefined;
  /** Whether an agent there has answered this client before, so that TLS is an unlikely cause. */
  hasWorked?: boolean;
}

const TLS_FLAGS = '--tls-ca, --tls-cert and --tls-key';
const HUNG_UP = /ECONNRESET|EPIPE|Failed to connect|Connection closed before|Protocol error/i;

/** gRPC passes on only the text of a failed handshake's error. */
const TLS_CAUSES: [RegExp, string][] = [
  [/alert certificate required/, 'the agent wants a client certificate; give --tls-cert and --tls-key'],
  [/certificate has expired/, "the agent's certificate, or one that signed it, has expired"],
  [
    /certificate is not yet valid/,
    "the agent's certificate, or one that signed it, is not yet valid; check the clocks",
  ],
  [
    /unable to verify the first certificate|unable to get (local )?issuer certificate|self.signed certificate|certificate signature failure/,
    "the agent's certificate is not signed by a trusted authority ($&); give its authority with --tls-ca",
  ],
  [/(unsupported|unsuitable) certificate purpose/, "the agent's certificate is not meant for a server ($&)"],
  [
    /(?<=does not match certificate's altnames: ).*[^:\s]/s,
    "the agent's certificate does not match its name ($&); use a name that it has, or give --tls-server-name",
  ],
  [/wrong version number|packet length too long/, 'the port speaks plaintext, not TLS; leave out the --tls- flags'],
  [/alert handshake failure/, 'the handshake failed; check that the agent has a key that matches its certificate'],
];

/** Why somebody who listens there could not be talked to, if that is what happened. */
function refusalOf(server: string, cause: string, transport: Approach['transport']): string | undefined {
  if (cause.startsWith('refused: ')) return `${server} ${cause}`;
  if (transport !== 'tls') return undefined;
  for (const [pattern, text] of TLS_CAUSES) {
    const [found] = pattern.exec(cause) ?? [];
    if (found !== undefined) return `TLS with ${server} failed: ${text.replace('$&', () => found.trim())}`;
  }
  return /SSL|certificate/.test(cause) ? `TLS with ${server} failed: ${cause}` : undefined;
}

function silenceOf(server: string, cause: string, { transport, doubt, hasWorked }: Approach): string {
  if (hasWorked && HUNG_UP.test(cause)) return `${server} closed the connection`;
  // An older agent refuses a client without a word.
  if (transport === 'tls' && HUNG_UP.test(cause))
    return `${server} closed the connection, as an agent does that refuses a client's TLS certificate; ${doubt}`;
  if (transport === 'plaintext' && HUNG_UP.test(cause))
    return `${server} closed the connection, as an agent does that wants TLS; if so, give ${TLS_FLAGS}. Else that may be the port of the metrics, not of --grpc-listen`;
  const advice = /EACCES/.test(cause)
    ? 'permission denied; run as root'
    : /ENOENT|ECONNREFUSED/.test(cause) && 'start one with "cgwatch run", or give its address with --server';
  return `no agent answers at ${server}: ${advice || cause}`;
}

export class AgentError extends UserError {
  /** The gRPC status code. */
  readonly code: number;
  /** Whether something answered, but one end would not talk to the other, as when TLS fails. */
  readonly isRefusal: boolean;

  constructor(
    server: string,
    { code, details = '' }: Pick<ServiceError, 'code' | 'details'>,
    approach: Approach = { transport: 'unix' },
  ) {
    const cause = details.replace(/^No connection established. Last error: |\.? Resolution note:.*/gs, '').trim();
    const isUnavailable = code === status.UNAVAILABLE;
    const refusal = isUnavailable ? refusalOf(server, cause, approach.transport) : undefined;
    super(isUnavailable ? (refusal ?? silenceOf(server, cause, approach)) : `${server}: ${details}`);
    this.code = code;
    this.isRefusal = refusal !== undefined || code === status.RESOURCE_EXHAUSTED;
  }
}
