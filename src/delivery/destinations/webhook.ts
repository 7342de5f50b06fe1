import { digest } from '../../base/digest.ts';
import { messageOf } from '../../base/errors.ts';
import { retryAfterMs } from '../../base/retry-after.ts';
import { within } from '../../base/timer.ts';
import { fromUtf8, toUtf8 } from '../../base/utf8.ts';
import { findHook, type Hooks } from '../../events/hooks.ts';
import { authorizationOf } from '../../subscriptions/fields/secrets.ts';
import type { Destination } from '../../subscriptions/schema.ts';
import { batchSizeOf, isTap } from '../../subscriptions/traits.ts';
import { type Answer, failure, isSuccess, post, type Reply } from '../post.ts';
import { webhookHeaders } from '../signing.ts';
import type { Batch, Sender } from './destination.ts';
import { tapBody } from './tap.ts';

function judge(reply: Reply, accepted: number[] | undefined): Answer {
  const wish = reply.headers.get('webhook-delivery')?.trim().toLowerCase();
  if (wish !== 'disable' && (isSuccess(reply) || accepted?.includes(reply.status)))
    return { outcome: 'delivered', reply };
  if (reply.status === 410 || wish === 'disable') return { ...failure(reply), outcome: 'deferred', pause: true };
  if (wish === 'abort-message') return { ...failure(reply), isAborted: true };
  const mayAskToWait = reply.status === 429 || reply.status === 503;
  const waitMs = mayAskToWait ? retryAfterMs(reply.headers.get('retry-after'), Date.now()) : undefined;
  return waitMs === undefined ? failure(reply) : { ...failure(reply), outcome: 'deferred', waitMs };
}

const [OPENING, BEFORE_ID, AFTER_ID, CLOSING] = ['{"events":[', ',"id":"', '"}', ']}'];
const CLOSING_BRACE = 125;

/** Each event's own bytes, with its id put in before its last brace. Ids are ASCII. */
function batchBody(batch: Batch): Uint8Array {
  const added = BEFORE_ID.length + AFTER_ID.length + CLOSING.length;
  const joined = new Uint8Array(
    batch.reduce((sum, { id, body }) => sum + body.length + id.length + added, OPENING.length),
  );
  let at = 0;
  const add = (ascii: string) => {
    for (let index = 0; index < ascii.length; index++) joined[at++] = ascii.charCodeAt(index);
  };
  for (const { id, body } of batch) {
    add(at === 0 ? OPENING : ',');
    joined.set(body, at);
    at += body.lastIndexOf(CLOSING_BRACE);
    add(BEFORE_ID);
    add(id);
    add(AFTER_ID);
  }
  add(CLOSING);
  return joined.subarray(0, at);
}

async function transformed(body: Uint8Array, hooks: Hooks, name: string): Promise<Uint8Array> {
  const text: string | undefined = JSON.stringify(await findHook(hooks.transforms, name)(JSON.parse(fromUtf8(body))));
  if (text === undefined) throw new Error('it returned nothing');
  return toUtf8(text);
}

/** A request's `webhook-id` and body. Throws if its transform does. */
export async function bodyOf(
  destination: Destination,
  batch: Batch,
  { hooks, transform, timeoutMs }: Parameters<Sender<'webhook'>>[2],
): Promise<{ id: string; body: Uint8Array }> {
  const id = batch.length === 1 ? batch[0].id : `batch_${digest(batch.map((entry) => entry.id).join())}`;
  const isAlone = batchSizeOf({ destination }) === 1;
  const body = isTap({ destination }) ? tapBody(batch[0]) : isAlone ? batch[0].body : batchBody(batch);
  try {
    return { id, body: transform === undefined ? body : await within(timeoutMs, transformed(body, hooks, transform)) };
  } catch (error) {
    throw new Error(`The transform "${transform}" failed: ${messageOf(error)}`);
  }
}

export const sendWebhook: Sender<'webhook'> = async (destination, batch, context) => {
  const [{ url, acceptStatus, secrets = [] }, { timeoutMs, watchdog }] = [destination, context];
  const made = await bodyOf(destination, batch, context).catch(messageOf);
  if (typeof made === 'string') return { outcome: 'failed', error: made };
  const { id, body } = made;
  const headers = Object.assign(webhookHeaders(id, body, secrets, Date.now()), destination.headers);
  const authorization = authorizationOf(destination);
  if (authorization) headers.Authorization = authorization;
  const address = authorization ? url.replace(/(?<=^https?:\/\/)[^/?#\\]*@/i, '') : url;
  return post(address, { body, headers, timeoutMs, watchdog }, (reply) => judge(reply, acceptStatus));
};
