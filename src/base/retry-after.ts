const MIN_WAIT_MS = 1000;
const MAX_WAIT_MS = 3_600_000;
const UNSTATED_WAIT_MS = 10_000;

/** Keeps another server's request to wait between a second (no hot loop) and an hour (no silent stall). */
export const boundedWait = (ms: number): number => Math.min(MAX_WAIT_MS, Math.max(MIN_WAIT_MS, Math.ceil(ms)));

/** The wait that a `Retry-After` header asks for, whether in seconds or as a date. */
export function retryAfterMs(header: string | null, nowMs: number): number | undefined {
  const value = header?.trim() ?? '';
  if (/^\d+(\.\d+)?$/.test(value)) return boundedWait(Number(value) * 1000);
  const atMs = /^[a-z]{3}/i.test(value) ? Date.parse(value) : Number.NaN;
  return Number.isNaN(atMs) ? undefined : boundedWait(atMs - nowMs);
}

/** The wait that a PDS asks for. Its `RateLimit-Reset` is a Unix time, though some proxies send a delay. */
export function askedWaitMs(
  { status, headers }: { status: number; headers: Headers },
  nowMs: number,
): number | undefined {
  const retryAfter = status >= 400 ? retryAfterMs(headers.get('retry-after'), nowMs) : undefined;
  if (status !== 429 && headers.get('ratelimit-remaining') !== '0') return retryAfter;
  const reset = Number(headers.get('ratelimit-reset'));
  const untilReset = reset > 0 ? boundedWait(reset > 1e9 ? reset * 1000 - nowMs : reset * 1000) : 0;
  return Math.max(retryAfter ?? 0, untilReset) || (status === 429 ? UNSTATED_WAIT_MS : undefined);
}
