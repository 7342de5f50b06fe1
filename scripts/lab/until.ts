import { setTimeout as sleep } from 'node:timers/promises';

/** Waits until `check` gives something truthy, and returns it. */
export async function until<Value>(
  check: () => Value | Promise<Value>,
  { timeoutMs = 30_000, everyMs = 20 } = {},
): Promise<NonNullable<Value>> {
  const late = new Error(`Still false after ${timeoutMs / 1000} s: ${check}`);
  for (const deadlineMs = Date.now() + timeoutMs; Date.now() < deadlineMs; await sleep(everyMs)) {
    const value = await check();
    if (value) return value;
  }
  throw late;
}
