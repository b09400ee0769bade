// The programs that take exported events, each built or unpacked once and kept in the cache.
import { builtByGo } from '../../cluster/harness/programs.js';
import { projectFile } from '../../harness/paths.js';

const COLLECTOR_VERSION = '0.165.0';
/** Of the same release's stable modules. */
const STABLE_VERSION = '1.71.0';

export function collectorProgram() {
  const folder = builtByGo(
    `otelcol-${COLLECTOR_VERSION}`,
    `cp '${projectFile('test/collector/harness/collector.go')}' .
     for module in otelcol service receiver/otlpreceiver exporter/{otlphttp,debug}exporter; do
       "$GO" mod edit -require go.opentelemetry.io/collector/$module@v${COLLECTOR_VERSION}
     done
     "$GO" mod edit -require go.opentelemetry.io/collector/confmap/provider/fileprovider@v${STABLE_VERSION}
     build '' collector.go`,
  );
  return `${folder}/collector`;
}
