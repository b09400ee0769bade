// Usage: node test/harness/in-guest.js --count-instructions GUEST node bench/network-in-guest.js
// The network benchmark for variants that this machine's kernel may lack. A microsecond is 1,000 instructions.
import { GUEST } from '../test/support/places.js';
import { network } from './network.js';

if (!GUEST) throw new Error('run this in a guest');
await network({ rounds: 1 / 6 });
process.exit();
