import { env } from 'cloudflare:workers';

const maxMs = Number(Reflect.get(env, 'LAB_JITTER_MS') ?? 0);
/** So that a test of thousands of requests still ends in time. */
let waitsLeft = 150;

/** Waits for a random time, most often a short one, so that steps which race end in another order. */
export function jitter(): Promise<void> | undefined {
  return maxMs > 0 && waitsLeft-- > 0 ? scheduler.wait(maxMs * Math.random() ** 3) : undefined;
}
