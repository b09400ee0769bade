import { createRequire } from 'node:module';
import type { DescFile, DescService } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import type { MethodDefinition, Server, ServiceDefinition, UntypedServiceImplementation } from '@grpc/grpc-js';
import { encoderOf } from '../api/codec.js';
import { Health } from '../api/generated/grpc/health/v1/health_pb.js';

const METHODS = {
  '/grpc.health.v1.Health/Check': 'unary',
  '/grpc.health.v1.Health/List': 'unary',
  '/grpc.health.v1.Health/Watch': 'serverStream',
  '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo': 'bidi',
  '/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo': 'bidi',
};

type Implemented = MethodDefinition<unknown, unknown> & { handle(...args: unknown[]): void };

function withImports(file: DescFile): DescFile[] {
  return [...new Set([...file.dependencies.flatMap(withImports), file])];
}

/** The methods of the health and reflection libraries, by path. */
function load(service: DescService): Map<string, Implemented> {
  const require = createRequire(import.meta.url);
  const health = require('grpc-health-check') as typeof import('grpc-health-check');
  const { ReflectionService } = require('@grpc/reflection') as typeof import('@grpc/reflection');
  const methods = new Map<string, Implemented>();
  const collector = {
    addService(definition: ServiceDefinition, handlers: UntypedServiceImplementation): void {
      for (const [name, method] of Object.entries(definition)) {
        const handle = handlers[name] ?? handlers[method.originalName ?? name];
        methods.set(method.path, { ...method, handle: handle as Implemented['handle'] });
      }
    },
  };
  new health.HealthImplementation({ '': 'SERVING', [service.typeName]: 'SERVING' }).addToServer(collector);
  // Reflection wants what proto-loader makes of a message, and uses only the descriptors in it.
  const files = [service.file, Health.file].flatMap(withImports);
  const described: unknown = {
    all: { fileDescriptorProtos: files.map(({ proto }) => encoderOf(FileDescriptorProtoSchema)(proto)) },
  };
  new ReflectionService(described as ConstructorParameters<typeof ReflectionService>[0]).addToServer(collector);
  return methods;
}

/** Adds health and reflection. Their libraries parse .proto files, so they are loaded only when first called. */
export function addStandardServices(server: Server, service: DescService): void {
  let methods: Map<string, Implemented> | undefined;
  for (const [path, type] of Object.entries(METHODS)) {
    const method = (): Implemented => {
      methods ??= load(service);
      return methods.get(path) as Implemented;
    };
    server.register(
      path,
      (...args: unknown[]) => method().handle(...args),
      (response) => method().responseSerialize(response),
      (request) => method().requestDeserialize(request),
      type,
    );
  }
}
