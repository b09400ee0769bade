// Usage: node test/harness/in-guest.js [--count-instructions] GUEST COMMAND...
import { GUESTS, runInGuest } from './guest.js';

const countsInstructions = process.argv[2] === '--count-instructions';
const [guest, ...command] = process.argv.slice(countsInstructions ? 3 : 2);
if (guest in GUESTS && command.length > 0) {
  process.exitCode = await runInGuest(guest, command, console.log, { countsInstructions });
} else {
  console.error(`usage: in-guest.js [--count-instructions] ${Object.keys(GUESTS).join('|')} COMMAND...`);
  process.exitCode = 2;
}
