const MIN_RECONNECT_MS = 1000;
const MAX_RECONNECT_MS = 30_000;
const MAX_STALL_MS = 900_000;

/** The wait after `failures` attempts in a row that brought nothing. `random` is in [0, 1). */
export function reconnectDelayMs(failures: number, random: number): number {
  const longest = Math.min(MAX_RECONNECT_MS, 1.5 * MIN_RECONNECT_MS * 2 ** failures);
  return (longest * (2 + random)) / 3;
}

/** A narrow filter can be quiet for days, so each silence that reconnecting does not cure doubles the patience. */
export const stallTimeoutMs = (baseMs: number, silences: number): number =>
  Math.min(Math.max(baseMs, MAX_STALL_MS), baseMs * 2 ** silences);
