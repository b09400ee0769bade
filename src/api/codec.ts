import {
  create,
  type DescMessage,
  type DescMethod,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from '@bufbuild/protobuf';
import type { Client, ServiceError } from '@grpc/grpc-js';

export type Method<Input extends DescMessage, Output extends DescMessage> = DescMethod & {
  input: Input;
  output: Output;
};

export function pathOf(method: DescMethod): string {
  return `/${method.parent.typeName}/${method.name}`;
}

/** The codec for messages that the caller encodes or decodes itself. */
export function unchanged(bytes: Buffer): Buffer {
  return bytes;
}

export function encoderOf<Schema extends DescMessage>(schema: Schema): (message: MessageInitShape<Schema>) => Buffer {
  return (message) => {
    const bytes = toBinary(schema, create(schema, message));
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  };
}

export function callUnary<Input extends DescMessage, Output extends DescMessage>(
  client: Client,
  method: Method<Input, Output>,
  request: MessageInitShape<Input>,
  timeoutMs: number,
): Promise<MessageShape<Output>> {
  return new Promise((resolve, reject) => {
    client.makeUnaryRequest(
      pathOf(method),
      encoderOf<Input>(method.input),
      (bytes) => fromBinary<Output>(method.output, bytes, { readUnknownFields: false }),
      request,
      { deadline: Date.now() + timeoutMs },
      (error: ServiceError | null, response) => (response ? resolve(response) : reject(error)),
    );
  });
}
