import { runStep } from '../backfill/fetch-step.ts';
import { logLine } from '../base/console.ts';
import { messageOf } from '../base/errors.ts';
import { within } from '../base/timer.ts';
import { fromUtf8 } from '../base/utf8.ts';
import type { Hooks } from '../events/hooks.ts';
import { processorOf } from '../object/stub.ts';
import type { Report } from '../outbox/messages.ts';
import { decodePack } from '../outbox/pack.ts';
import { CONNECTIONS } from '../outbox/throttle.ts';
import type { Env } from '../settings/env.ts';
import { readSettings } from '../settings/index.ts';
import { FORMAT, type QueueMessage } from '../storage/tickets.ts';
import { sendContext } from './context.ts';
import { queuedEvent } from './jethook.ts';
import { readReceipt, writeReceipt } from './receipts.ts';
import { sendPack } from './send-pack.ts';

const SETTLE_TIMEOUT_MS = 4000;

async function settle(env: Env, ticket: string, report: Report): Promise<void> {
  const handIn = () => within(SETTLE_TIMEOUT_MS, processorOf(env).settle(ticket, report));
  try {
    await handIn();
  } catch {
    // Every deploy restarts the object, and may catch a report on its way.
    await writeReceipt(env.RECEIPTS, ticket, report);
    await handIn();
  }
}

async function deliver(
  env: Env,
  hooks: Hooks,
  ticket: string,
  again: boolean,
  connections: () => number,
): Promise<void> {
  const receipt = again ? await readReceipt(env.RECEIPTS, ticket) : null;
  if (receipt) await processorOf(env).settle(ticket, receipt);
  const claim = await processorOf(env).claim(ticket);
  if (!claim) return;
  const context = sendContext(env, hooks, () => decodePack(claim.data).map(({ body }) => fromUtf8(body)));
  const report = await sendPack(claim, context, connections);
  if (context.settings.DEBUG) {
    const outcomes = report.results.map(({ count, outcome }) => `${count} ${outcome}`).join(', ');
    logLine('debug', 'pack', outcomes, { subscription: claim.subscription });
  }
  // First, so that the flight which the report sets off finds them.
  await context.lookUps.save();
  await settle(env, ticket, report);
}

async function backfill(env: Env, ticket: string): Promise<void> {
  const step = await processorOf(env).claimStep(ticket);
  if (!step) return;
  const result = await runStep(step, readSettings(env), (records) => processorOf(env).feedStep(ticket, records));
  await processorOf(env).settleStep(ticket, result);
}

function handle(message: Message, env: Env, hooks: Hooks, connections: () => number): Promise<void> {
  const inherited = queuedEvent(message.body);
  if (inherited) return processorOf(env).adopt(inherited);
  const body = message.body as QueueMessage | null;
  if (body?.format !== FORMAT) throw new Error('A queue message is in a format that this release does not know.');
  if (body.type === 'backfill') return backfill(env, body.ticket);
  return deliver(env, hooks, body.ticket, body.again || message.attempts > 1, connections);
}

/** The outbox schedules retries, so a message is retried only when the object could not be reached. */
export async function consume(batch: MessageBatch<unknown>, env: Env, hooks: Hooks): Promise<void> {
  const working = [...batch.messages];
  await Promise.all(
    batch.messages.map(async (message) => {
      // With a `max_batch_size` above 1, an even share each, so that a hanging receiver cannot take the connections of a healthy one.
      const connections = () => Math.max(1, Math.floor((CONNECTIONS + working.indexOf(message)) / working.length));
      try {
        await handle(message, env, hooks, connections);
        message.ack();
      } catch (error) {
        logLine('error', 'consumer', messageOf(error));
        message.retry({ delaySeconds: message.attempts ** 2 });
      }
      working.splice(working.indexOf(message), 1);
    }),
  );
}
