import type { Socket } from 'node:net';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import type { Engine } from '../../engine/contract.js';
import { FILE_DESCRIPTORS } from '../../gen/descriptors.js';
import { TaskService } from '../../gen/taskwarden/v1/task_service_pb.js';
import type { Limits } from '../../model/limits.js';
import type { Api } from '../api.js';
import { KEEPALIVE_MS, type TlsMaterial } from '../connection.js';
import { addTaskService } from './service.js';

export interface GrpcOptions {
  readonly api: Api;
  readonly engine: Engine;
  readonly limits: Limits;
  readonly tls: TlsMaterial | undefined;
}

export interface GrpcServer {
  accept(socket: Socket): void;
  /** Tells clients to go away. Each connection closes once its calls have ended. */
  drain(): void;
}

/** Serves the task service, health and reflection on connections that someone else accepts. */
export function createGrpcServer({ api, engine, limits, tls }: GrpcOptions): GrpcServer {
  const server = new Server({
    'grpc.max_receive_message_length': limits.requestBytes,
    'grpc.keepalive_time_ms': KEEPALIVE_MS,
    'grpc.keepalive_timeout_ms': 20_000,
    'grpc.enable_channelz': 0,
  });
  addTaskService(server, api, limits.nesting);
  addHealth(server, engine);
  addReflection(server);
  const credentials = tls
    ? ServerCredentials.createSsl(tls.ca ?? null, [{ cert_chain: tls.cert, private_key: tls.key }], Boolean(tls.ca))
    : ServerCredentials.createInsecure();
  return {
    accept: server.createConnectionInjector(credentials).injectConnection,
    drain: () => server.tryShutdown(() => {}),
  };
}

function addHealth(server: Server, engine: Engine): void {
  const health = new HealthImplementation();
  const follow = (ready: boolean): void => {
    for (const service of ['', TaskService.typeName]) health.setStatus(service, ready ? 'SERVING' : 'NOT_SERVING');
  };
  follow(engine.ready);
  engine.onReadyChange(follow);
  health.addToServer(server);
}

/** Descriptors that proto-loader makes lose the comments, and some clients cannot resolve their imports. */
function addReflection(server: Server): void {
  const fileDescriptorProtos = FILE_DESCRIPTORS.map((text) => Buffer.from(text, 'base64'));
  const files = { format: 'Protocol Buffer 3 DescriptorProto', type: {}, fileDescriptorProtos };
  new ReflectionService({ files } as ConstructorParameters<typeof ReflectionService>[0]).addToServer(server);
}
