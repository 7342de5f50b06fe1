import { type Context, Hono } from 'hono';
import { z } from 'zod';
import { parseInput } from '../../parse.ts';
import { listOf, wholeNumber } from '../../subscriptions/fields.ts';
import { subscriptionId } from '../../subscriptions/schema.ts';
import { plural } from '../../text/plain.ts';
import { admin } from '../auth.ts';
import { type App, jsonBody, processor, rawJson } from '../context.ts';

const listQuery = z.strictObject({
  subscription: subscriptionId.optional(),
  cursor: z
    .string()
    .regex(/^\d{1,15}-\d{1,5}$/, 'must be the cursor of the page before')
    .optional(),
  limit: z.coerce.number().pipe(wholeNumber(1, 1000)).default(100),
});

const selection = z.strictObject({ subscription: subscriptionId, ids: listOf(z.string().max(100), 10_000).optional() });

const resolve = (action: 'replay' | 'delete', verb: string) => async (c: Context<App>) => {
  const { subscription, ids } = await jsonBody(c, selection);
  const count = await processor(c).resolveDeadLetters(action, subscription, ids);
  return c.json({ message: `${verb} ${plural(count, 'dead letter')}.`, count });
};

export const deadLetterRoutes = new Hono<App>()
  .get('/dead-letters', admin, async (c) => {
    const given = Object.fromEntries(Object.entries(c.req.query()).filter(([, value]) => value !== ''));
    return rawJson(c, await processor(c).deadLetters(parseInput(listQuery, given, 'query')));
  })
  .post('/dead-letters/replay', admin, resolve('replay', 'Replaying'))
  .post('/dead-letters/delete', admin, resolve('delete', 'Deleted'));
