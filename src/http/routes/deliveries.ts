import { z } from 'zod';
import { itemsOf, wholeNumber, word } from '../../base/checks.ts';
import { account, reference } from '../../base/names.ts';
import { plural } from '../../base/plain.ts';
import { OUTCOMES } from '../../outbox/attempts.ts';
import { subscriptionId } from '../../subscriptions/schema.ts';
import * as answer from '../answers.ts';
import { processor, rawJson } from '../context.ts';
import { ownOnly, route } from '../route.ts';

const listQuery = z.strictObject({
  subscription: subscriptionId.optional(),
  cursor: z
    .string()
    .regex(/^(held-)?\d{1,15}-\d{1,5}$/, 'must be the cursor of the page before')
    .optional(),
  limit: z.coerce.number().pipe(wholeNumber(1, 1000)).default(100),
});

export const deliveryQuery = listQuery.extend({
  uri: reference.optional(),
  did: account.optional(),
  id: z.string().max(100).optional(),
  outcome: word(OUTCOMES).optional(),
});

const selection = z.strictObject({
  subscription: subscriptionId,
  ids: itemsOf(z.string().max(100), 10_000).optional(),
});

const resolve = (action: 'replay' | 'delete', summary: string, verb: string) =>
  route(
    'POST',
    `/dead-letters/${action}`,
    {
      access: 'replay',
      body: selection,
      about: (_, { body }) => body.subscription,
      summary,
      answers: { 200: answer.counted },
    },
    async (c, { body }) => {
      const count = await processor(c).resolveDeadLetters(action, body.subscription, body.ids);
      return c.json({ message: `${verb} ${plural(count, 'dead letter')}.`, count });
    },
  );

export const deliveryRoutes = [
  route(
    'GET',
    '/deliveries',
    {
      access: 'read',
      query: deliveryQuery,
      about: (c, { query }) => query.subscription ?? ownOnly(c),
      summary: 'Find what happened to events',
      listed: 'What happened to recent events (admin)',
      answers: { 200: answer.deliveries },
    },
    async (c, { query }) =>
      c.json(await processor(c).deliveries({ ...query, subscription: query.subscription ?? ownOnly(c) })),
  ),
  route(
    'GET',
    '/dead-letters',
    {
      access: 'read',
      query: listQuery,
      about: (c, { query }) => query.subscription ?? ownOnly(c),
      summary: 'A page of dead letters',
      listed: 'List, replay and delete (admin)',
      answers: { 200: answer.deadLetters },
    },
    async (c, { query }) =>
      rawJson(c, await processor(c).deadLetters({ ...query, subscription: query.subscription ?? ownOnly(c) })),
  ),
  resolve('replay', 'Replay dead letters', 'Replaying'),
  resolve('delete', 'Delete dead letters', 'Deleted'),
];
