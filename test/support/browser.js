import { execFileSync } from 'node:child_process';

/** A browser is slow beside the guests. Only a hang should reach this. */
export const PATIENCE_MS = 120_000;

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** The machine's Chromium, or the one that CHROMIUM names. It can look up no host. */
export async function launchBrowser() {
  // Guests load every test file, and would take seconds over this.
  const { chromium } = await import('playwright-core');
  const executablePath = process.env.CHROMIUM ?? execFileSync('sh', ['-c', 'command -v chromium']).toString().trim();
  return chromium.launch({ executablePath, args: QUIET, timeout: PATIENCE_MS });
}

/** A tab that keeps what it asked for in `asked`, and errors, dialogs and breaches of its policy in `faults`. */
export async function openTab(browser, url, options = {}) {
  const tab = await browser.newPage({ viewport: { width: 1400, height: 900 }, ...options });
  tab.setDefaultTimeout(PATIENCE_MS);
  Object.assign(tab, { asked: [], faults: [] });
  tab.on('request', (request) => tab.asked.push(request.url()));
  tab.on('pageerror', (error) => tab.faults.push(error.stack));
  tab.on('dialog', (dialog) => tab.faults.push(`a dialog: ${dialog.message()}`) && dialog.dismiss());
  tab.on('console', (message) => {
    if (message.type() === 'error' && !message.text().startsWith('Failed to load')) tab.faults.push(message.text());
  });
  await tab.goto(url);
  return tab;
}
