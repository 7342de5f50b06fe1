import { verifiedHandle } from '../atproto/identity.ts';
import { within } from '../base/timer.ts';
import type { Hooks } from '../events/hooks.ts';
import { processorOf } from '../object/stub.ts';
import type { Env } from '../settings/env.ts';
import { readSettings } from '../settings/index.ts';
import type { SendContext } from './destinations/destination.ts';

const HANDLE_TIMEOUT_MS = 2000;

export function sendContext(env: Env, hooks: Hooks): SendContext {
  const settings = readSettings(env);
  const lookUp = async (did: string) => {
    const cached = await processorOf(env).cachedHandle(did);
    if (cached !== undefined) return cached;
    const handle = await verifiedHandle(did, { settings, signal: AbortSignal.timeout(HANDLE_TIMEOUT_MS) });
    await processorOf(env).cacheHandle(did, handle);
    return handle;
  };
  return {
    settings,
    hooks,
    timeoutMs: settings.WEBHOOK_TIMEOUT_SECONDS * 1000,
    handleOf: (did) => within(HANDLE_TIMEOUT_MS + 500, lookUp(did)).catch(() => null),
  };
}
