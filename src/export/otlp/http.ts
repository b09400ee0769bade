import * as http from 'node:http';
import * as https from 'node:https';
import { httpOutcome, OVERSIZED } from './answers.js';
import { type Call, type Connect, gunzipAnswer, readAnswer } from './transport.js';

/** OTLP over HTTP/1.1, in protobuf. */
export const connect: Connect = (url, tls) => {
  const { Agent, request } = url.protocol === 'https:' ? https : http;
  const agent = new Agent({ ...tls, keepAlive: true });

  const post = ({ body, isGzipped, headers }: Call): Promise<http.IncomingMessage> =>
    new Promise((resolve, reject) => {
      const own = { 'content-type': 'application/x-protobuf', ...(isGzipped && { 'content-encoding': 'gzip' }) };
      request(url, { method: 'POST', agent, headers: { ...headers, ...own } }, resolve)
        .on('error', reject)
        .end(body);
    });

  return {
    async call(call) {
      const response = await post(call);
      const { statusCode = 0, headers } = response;
      const sent = await readAnswer(response);
      const body = sent && headers['content-encoding'] === 'gzip' ? gunzipAnswer(sent) : sent;
      return body ? httpOutcome(statusCode, headers, body, call.quote) : OVERSIZED;
    },
    close: () => agent.destroy(),
  };
};
