import { once } from 'node:events';
import { WebSocket } from 'ws';
import type { Runtime } from './runtime.ts';

/** The V8 inspector of a runtime that was started with `inspect`. */
export async function inspect(runtime: Runtime) {
  const url = new URL('/core:user:jetbridge', await runtime.miniflare.getInspectorURL());
  const socket = new WebSocket(url);
  await once(socket, 'open');
  const waiting = new Map<number, (result: unknown) => void>();
  socket.on('error', () => {});
  socket.on('message', (data) => {
    const { id, result } = JSON.parse(String(data));
    waiting.get(id)?.(result);
  });
  const call = <Result>(method: string, params = {}) =>
    new Promise<Result>((resolve) => {
      const id = waiting.size + 1;
      waiting.set(id, resolve as (result: unknown) => void);
      socket.send(JSON.stringify({ id, method, params }));
    });
  const heapMb = async () => (await call<{ usedSize: number }>('Runtime.getHeapUsage')).usedSize / 1e6;
  return {
    call,
    heapMb,
    /** A snapshot is the one way to make workerd collect all garbage. */
    async liveHeapMb() {
      await call('HeapProfiler.takeHeapSnapshot');
      return heapMb();
    },
    [Symbol.dispose]: () => socket.terminate(),
  };
}
