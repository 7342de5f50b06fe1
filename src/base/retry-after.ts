const MIN_WAIT_MS = 1000;
const MAX_WAIT_MS = 3_600_000;

/** Keeps another server's request to wait between a second (no hot loop) and an hour (no silent stall). */
export const boundedWait = (ms: number): number => Math.min(MAX_WAIT_MS, Math.max(MIN_WAIT_MS, Math.ceil(ms)));

/** The wait that a `Retry-After` header asks for, whether in seconds or as a date. */
export function retryAfterMs(header: string | null, nowMs: number): number | undefined {
  const value = header?.trim() ?? '';
  if (/^\d+(\.\d+)?$/.test(value)) return boundedWait(Number(value) * 1000);
  const atMs = /^[a-z]{3}/i.test(value) ? Date.parse(value) : Number.NaN;
  return Number.isNaN(atMs) ? undefined : boundedWait(atMs - nowMs);
}
