import { harnessFile } from './paths.js';
import { cachedByScript } from './tools.js';

/** Debian's Docker Engine, client, Compose and containerd, unpacked and not installed. Only guests run them. */
export function dockerPrograms() {
  return cachedByScript('docker-trixie', '"$UNPACK" trixie result docker.io docker-cli docker-compose containerd', {
    UNPACK: harnessFile('debian-unpack.sh'),
  });
}
