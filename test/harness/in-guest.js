// Usage: node test/harness/in-guest.js GUEST COMMAND...
import { GUESTS, runInGuest } from './guest.js';

const [guest, ...command] = process.argv.slice(2);
if (guest in GUESTS && command.length > 0) {
  process.exitCode = await runInGuest(guest, command, console.log);
} else {
  console.error(`usage: in-guest.js ${Object.keys(GUESTS).join('|')} COMMAND...`);
  process.exitCode = 2;
}
