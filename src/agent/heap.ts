import { setFlagsFromString } from 'node:v8';

/** Events sent to clients in a second. */
const HEAVY_TRAFFIC = 20_000;

/** Keeps the JavaScript heap near what is live. Left alone, it grows to several times that. */
export class HeapPolicy {
  private roomy = false;

  constructor() {
    setFlagsFromString('--semi-space-growth-factor=1');
    this.apply();
  }

  /**
   * Call each second. grpc-js copies every batch into a new buffer, and V8 counts those towards its next full
   * collection, so under heavy traffic a tight heap would spend most of the agent's CPU on collecting.
   */
  noteTraffic(eventsSent: number): void {
    if (this.roomy === eventsSent > HEAVY_TRAFFIC) return;
    this.roomy = !this.roomy;
    this.apply();
  }

  private apply(): void {
    setFlagsFromString(`--heap-growing-percent=${this.roomy ? 400 : 30}`);
  }
}
