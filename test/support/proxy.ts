import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/**
 * - `cut` resets connections, and new ones too.
 * - `blackHole` keeps them open and passes nothing.
 * - `dropReplies` passes requests and loses what comes back.
 */
export type Fault = 'cut' | 'blackHole' | 'dropReplies';

export interface FaultProxy {
  readonly port: number;
  /** `client` limits a fault to the connections whose first bytes contain that text. */
  fail(fault: Fault, client?: string): void;
  /** Ends the fault that was set for `client`, and resets the connections that lost bytes to it. */
  restore(client?: string): void;
  /**
   * Holds back the requests of `client` that contain `text`, as a frozen sender would. `held` resolves at the first.
   * `release` delivers them even if the sender has gone, and resolves once the server has answered each.
   */
  hold(client: string, text: string): { held: Promise<void>; release(): Promise<void> };
  close(): Promise<void>;
}

interface Pair {
  readonly near: Socket;
  readonly far: Socket;
  greeting?: string;
  damaged?: boolean;
  withheld?: Buffer[];
}

interface Hold {
  readonly client: string;
  readonly text: string;
  readonly pairs: Pair[];
  readonly onHeld: () => void;
}

/** A TCP proxy from a free loopback port to another loopback port. */
export async function startProxy(targetPort: number): Promise<FaultProxy> {
  const pairs = new Set<Pair>();
  const faults = new Map<string, Fault>();
  const holds = new Set<Hold>();
  const faultOf = ({ greeting = '' }: Pair) => [...faults].find(([client]) => greeting.includes(client))?.[1];
  const reset = (pair: Pair) => {
    pair.near.destroy();
    if (pair.withheld) return;
    pair.far.destroy();
    pairs.delete(pair);
  };

  const forward = (pair: Pair, bytes: Buffer) => {
    pair.greeting ??= bytes.toString('latin1');
    const fault = faultOf(pair);
    const hold = [...holds].find(({ client, text }) => pair.greeting?.includes(client) && bytes.includes(text));
    if (fault === 'cut') reset(pair);
    else if (fault === 'blackHole') pair.damaged = true;
    else if (pair.withheld) pair.withheld.push(bytes);
    else if (hold) {
      pair.withheld = [bytes];
      hold.pairs.push(pair);
      hold.onHeld();
    } else if (!pair.damaged) pair.far.write(bytes);
  };

  const server = createServer({ noDelay: true }, (near) => {
    const pair: Pair = { near, far: connect({ host: '127.0.0.1', port: targetPort, noDelay: true }) };
    pairs.add(pair);
    near.on('data', (bytes) => forward(pair, bytes));
    pair.far.on('data', (bytes) => {
      if (faultOf(pair)) pair.damaged = true;
      if (!pair.damaged && near.writable) near.write(bytes);
    });
    near.on('error', () => {}).on('close', () => reset(pair));
    pair.far.on('error', () => {}).on('close', () => near.end());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    port: (server.address() as AddressInfo).port,
    fail(fault, client = '') {
      faults.set(client, fault);
      for (const pair of pairs) if (faultOf(pair) === 'cut') reset(pair);
    },
    restore(client = '') {
      faults.delete(client);
      for (const pair of pairs) if (pair.damaged && !faultOf(pair)) reset(pair);
    },
    hold(client, text) {
      let onHeld = () => {};
      const held = new Promise<void>((resolve) => {
        onHeld = resolve;
      });
      const hold: Hold = { client, text, pairs: [], onHeld };
      holds.add(hold);
      const deliver = async (pair: Pair) => {
        pair.far.write(Buffer.concat(pair.withheld ?? []));
        await once(pair.far, 'data');
        pair.withheld = undefined;
        if (pair.near.destroyed) reset(pair);
      };
      return {
        held,
        async release() {
          holds.delete(hold);
          await Promise.all(hold.pairs.map(deliver));
        },
      };
    },
    async close() {
      for (const pair of pairs) reset(Object.assign(pair, { withheld: undefined }));
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
