// The process of trial.ts. It opens and loads each object that it is sent, attaches nothing, and answers if it lives.
import { extendLibrary } from '../kernel/foreign/library.js';
import { loadLibbpf } from '../kernel/libbpf.js';
import { loadLibc } from '../kernel/libc.js';
import { openObserving } from './only-observes.js';
import type { TrialRequest } from './trial.js';

process.on('message', ({ options, image }: TrialRequest) => {
  try {
    const library = extendLibrary({ libc: loadLibc(), libbpf: loadLibbpf(options.libbpf), options });
    const object = openObserving(library, 'trial', image);
    try {
      for (const map of object.maps.values()) {
        map.unpin();
        void map.fields;
      }
      object.load();
    } finally {
      object.close();
    }
  } catch {
    // The agent will meet the same error, and report it.
  }
  process.send?.('done');
});
