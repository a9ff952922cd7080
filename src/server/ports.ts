import type { Logger } from 'pino';
import type { Api } from '../api/api.js';
import { createGrpcServer } from '../api/grpc/server.js';
import { HttpApp } from '../api/http/app.js';
import { createHttpServer } from '../api/http/server.js';
import type { Metrics } from '../api/metrics.js';
import type { Engine } from '../engine/contract.js';
import { bind } from './bind.js';
import type { Settings } from './options.js';
import type { Security } from './security.js';

/** A node's two ports. They are bound before its engine starts, so a node that cannot serve never claims a run. */
export interface Ports {
  readonly grpcPort: number;
  readonly httpPort: number;
  /** Tells the readiness probe why the start takes long. */
  announceUpgrade(): void;
  serve(api: Api, engine: Engine): void;
  close(): Promise<void>;
}

export async function bindPorts(
  settings: Settings,
  security: Security,
  metrics: Metrics,
  logger: Logger,
): Promise<Ports> {
  const { limits } = settings;
  const { address, certificates, origins } = security;
  const app = new HttpApp({
    logger,
    limits,
    metrics,
    origins,
    prefix: settings.publicUrl === undefined ? '/' : new URL(settings.publicUrl).pathname,
    requireTls: certificates !== undefined,
    requireCertificate: certificates?.current.ca !== undefined,
  });
  const http = createHttpServer(app, certificates);
  const grpc = createGrpcServer(limits, certificates);

  const grpcPort = await bind(grpc.server, { address, port: settings.grpcPort, flag: '--grpc-port' }, logger);
  const httpPort = await bind(http.server, { address, port: settings.httpPort, flag: '--http-port' }, logger).catch(
    async (error) => {
      await grpcPort.close();
      throw error;
    },
  );

  let closed: Promise<unknown> | undefined;
  return {
    grpcPort: grpcPort.number,
    httpPort: httpPort.number,
    announceUpgrade() {
      app.upgrading = true;
    },
    serve(api, engine) {
      app.attach(api, engine);
      grpc.attach(api, engine);
    },
    async close() {
      if (closed === undefined) {
        grpc.drain();
        http.drain();
        closed = Promise.all([grpcPort.close(), httpPort.close()]);
      }
      await closed;
    },
  };
}
