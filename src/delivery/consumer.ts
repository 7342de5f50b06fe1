import type { Feed } from '../backfill/export.ts';
import { runStep } from '../backfill/fetch-step.ts';
import { logLine } from '../base/console.ts';
import { messageOf } from '../base/errors.ts';
import type { OldReport } from '../dispatch/old-flights.ts';
import type { Hooks } from '../events/hooks.ts';
import { processorOf } from '../object/stub.ts';
import type { Env } from '../settings/env.ts';
import { readSettings } from '../settings/index.ts';
import { readReceipt } from '../storage/receipts.ts';
import { FORMAT, type QueueMessage, WAKE_FORMAT } from '../storage/tickets.ts';
import { queuedEvent } from './jethook.ts';
import { handInReceipt, runSliceLoop } from './slice-loop.ts';

const bodyOf = ({ body }: Message) => body as QueueMessage | null;

async function backfill(env: Env, ticket: string): Promise<void> {
  const feed: Feed = (records, rev) => processorOf(env).feedStep(ticket, records, rev);
  for (let step = await processorOf(env).claimStep(ticket); step; )
    step = await processorOf(env).settleStep(ticket, await runStep(step, readSettings(env), feed), true);
}

/** `first` is of its batch, and so tells this invocation from others. */
async function answerProbe(env: Env, ticket: string, holdMs: number, first: Message | undefined): Promise<void> {
  await processorOf(env).echo(ticket, (first && bodyOf(first)?.ticket) ?? ticket);
  if (holdMs > 0) await new Promise((resolve) => setTimeout(resolve, holdMs));
}

/** `wakes` are all the messages of its batch that wake a consumer. One invocation has six connections, so it is one. */
async function handle(
  message: Message,
  batch: MessageBatch<unknown>,
  wakes: Message[],
  env: Env,
  hooks: Hooks,
): Promise<void> {
  const inherited = queuedEvent(message.body);
  if (inherited) return processorOf(env).adopt(inherited);
  const body = bodyOf(message);
  if (body?.format === WAKE_FORMAT) {
    if (message.attempts > 1) await handInReceipt(env, body.ticket);
    const arrival = {
      id: crypto.randomUUID(),
      isSlow: body.isSlow,
      messages: wakes.length,
      readsCompressed: true,
    } as const;
    return message === wakes[0] ? runSliceLoop(env, hooks, body.ticket, arrival) : undefined;
  }
  if (body?.format !== FORMAT) throw new Error('A queue message is in a format that this release does not know.');
  if (body.type === 'backfill') return backfill(env, body.ticket);
  if (body.type === 'probe') return answerProbe(env, body.ticket, body.holdMs, batch.messages[0]);
  const receipt =
    (body.again || message.attempts > 1) && (await readReceipt<OldReport>(env.RECEIPTS, FORMAT, body.ticket));
  if (receipt) await processorOf(env).settle(body.ticket, receipt);
}

/** The outbox schedules retries, so a message is retried only when the object could not be reached. */
export async function consume(batch: MessageBatch<unknown>, env: Env, hooks: Hooks): Promise<void> {
  const wakes = batch.messages.filter((message) => bodyOf(message)?.format === WAKE_FORMAT);
  await Promise.all(
    batch.messages.map(async (message) => {
      try {
        await handle(message, batch, wakes, env, hooks);
        message.ack();
      } catch (error) {
        logLine('error', 'consumer', messageOf(error));
        message.retry({ delaySeconds: message.attempts ** 2 });
      }
    }),
  );
}
