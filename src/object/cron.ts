import { logLine } from '../base/console.ts';
import { messageOf } from '../base/errors.ts';
import { plainLine } from '../base/plain.ts';
import { within } from '../base/timer.ts';
import { hasOwner } from '../notify/channels.ts';
import { Notifier } from '../notify/notifier.ts';
import type { Env } from '../settings/env.ts';
import { readSettings, settingsDigest } from '../settings/index.ts';
import { processorOf } from './stub.ts';

const TIMEOUT_MS = 20_000;

export const noAnswer = (error: unknown): string =>
  `The Durable Object does not answer: ${plainLine(messageOf(error))}`;

/** Starts the object if it is not running, and tells the owner if that fails. It runs in the Worker. */
export async function runCron(env: Env): Promise<void> {
  const settings = readSettings(env);
  const notifier = hasOwner(settings) ? new Notifier(env.RECEIPTS, settings, 'cron') : undefined;
  try {
    // The first call fails if it makes the object restart.
    const snapshot = processorOf(env)
      .snapshot(settingsDigest(env))
      .catch(() => processorOf(env).snapshot());
    const { problems } = (await within(TIMEOUT_MS, snapshot)).health;
    if (problems.length > 0) logLine('error', 'health', problems.join(' '));
    await notifier?.review([], await processorOf(env).tellOwner());
  } catch (error) {
    const text = `${noAnswer(error).replace(/\.$/, '')}. Check the plan’s daily quotas, and Cloudflare’s status page.`;
    await notifier?.review([{ key: 'object', text }]);
    throw error;
  }
}
