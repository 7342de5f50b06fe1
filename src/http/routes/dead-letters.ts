import type { Context } from 'hono';
import { z } from 'zod';
import { itemsOf, wholeNumber } from '../../base/checks.ts';
import { plural } from '../../base/plain.ts';
import { subscriptionId } from '../../subscriptions/schema.ts';
import { type App, jsonBody, processor, queryOf, rawJson } from '../context.ts';
import { route } from '../route.ts';

const listQuery = z.strictObject({
  subscription: subscriptionId.optional(),
  cursor: z
    .string()
    .regex(/^\d{1,15}-\d{1,5}$/, 'must be the cursor of the page before')
    .optional(),
  limit: z.coerce.number().pipe(wholeNumber(1, 1000)).default(100),
});

const selection = z.strictObject({
  subscription: subscriptionId,
  ids: itemsOf(z.string().max(100), 10_000).optional(),
});

const resolve = (action: 'replay' | 'delete', verb: string) => async (c: Context<App>) => {
  const { subscription, ids } = await jsonBody(c, selection);
  const count = await processor(c).resolveDeadLetters(action, subscription, ids);
  return c.json({ message: `${verb} ${plural(count, 'dead letter')}.`, count });
};

export const deadLetterRoutes = [
  route('GET', '/dead-letters', { access: 'admin', listed: 'List, replay and delete (admin)' }, async (c) => {
    return rawJson(c, await processor(c).deadLetters(queryOf(c, listQuery)));
  }),
  route('POST', '/dead-letters/replay', { access: 'admin' }, resolve('replay', 'Replaying')),
  route('POST', '/dead-letters/delete', { access: 'admin' }, resolve('delete', 'Deleted')),
];
