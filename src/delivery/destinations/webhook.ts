import { messageOf } from '../../errors.ts';
import { digest } from '../../event.ts';
import { findHook, type Hooks } from '../../hooks.ts';
import { withMember } from '../../text/json.ts';
import { retryAfterMs } from '../../text/retry-after.ts';
import { within } from '../../timer.ts';
import { type Answer, failure, isSuccess, post, type Reply } from '../post.ts';
import { webhookHeaders } from '../signing.ts';
import type { Sender } from './destination.ts';

function judge(reply: Reply): Answer {
  if (isSuccess(reply)) return { outcome: 'delivered', reply };
  if (reply.status === 410) return { ...failure(reply), outcome: 'deferred', pause: true };
  const mayAskToWait = reply.status === 429 || reply.status === 503;
  const waitMs = mayAskToWait ? retryAfterMs(reply.headers.get('retry-after'), Date.now()) : undefined;
  return waitMs === undefined ? failure(reply) : { ...failure(reply), outcome: 'deferred', waitMs };
}

async function transformed(body: string, hooks: Hooks, name: string): Promise<string> {
  const text: string | undefined = JSON.stringify(await findHook(hooks.transforms, name)(JSON.parse(body)));
  if (text === undefined) throw new Error('it returned nothing');
  return text;
}

export const sendWebhook: Sender<'webhook'> = async (destination, batch, { hooks, transform, timeoutMs }) => {
  const { url, batchSize, bearerToken, secrets = [] } = destination;
  const id = batch.length === 1 ? batch[0].id : `batch_${digest(batch.map((entry) => entry.id).join())}`;
  let body =
    batchSize === 1
      ? batch[0].text
      : `{"events":[${batch.map((entry) => withMember(entry.text, 'id', `"${entry.id}"`)).join(',')}]}`;
  try {
    if (transform !== undefined) body = await within(timeoutMs, transformed(body, hooks, transform));
  } catch (error) {
    return { outcome: 'failed', error: `The transform "${transform}" failed: ${messageOf(error)}` };
  }
  const headers = webhookHeaders(id, body, secrets, Date.now());
  if (bearerToken) headers.Authorization = `Bearer ${bearerToken}`;
  return post(url, { body, headers, timeoutMs }, judge);
};
