import { createSecureContext } from 'node:tls';
import { messageOf, UserError } from '../common/errors.js';
import { lapseOf, readAuthorities, readIdentity } from '../common/pem.js';

export interface ClientTls {
  /** PEM. The authority that signed the agent's certificate; the system's if left out. */
  ca?: Buffer | undefined;
  cert?: Buffer | undefined;
  key?: Buffer | undefined;
  /** The name to expect in the agent's certificate, if not the host's. */
  serverName?: string | undefined;
}

export interface CheckedTls extends ClientTls {
  /** Why an agent would refuse this client, if it can tell. */
  doubt(): string | undefined;
}

/** The same files as OpenSSL wants them. Throws UserError, with `prefix` before the name of the option at fault. */
export function checkTls({ ca, cert, key }: ClientTls, prefix = 'tls.'): CheckedTls {
  if (!cert !== !key) throw new UserError(`${prefix}cert and ${prefix}key go together`);
  const authorities = ca && readAuthorities({ name: `${prefix}ca`, content: ca }, 'servers');
  const identity =
    cert && key && readIdentity({ name: `${prefix}cert`, content: cert }, { name: `${prefix}key`, content: key });
  try {
    if (identity) createSecureContext({ cert: identity.cert, key: identity.key });
  } catch (error) {
    throw new UserError(`${prefix}cert and ${prefix}key cannot be used: ${messageOf(error)}`);
  }
  return {
    ca: authorities && Buffer.from(authorities.ca),
    cert: identity && Buffer.from(identity.cert),
    key: identity && Buffer.from(identity.key),
    doubt() {
      if (!identity) return 'this client has none, so give --tls-cert and --tls-key';
      const lapse = lapseOf(identity.chain[0]);
      return lapse ? `this one ${lapse}` : "check that the agent's --grpc-tls-client-ca signed this one";
    },
  };
}
