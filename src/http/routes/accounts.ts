import { z } from 'zod';
import { wholeNumber } from '../../base/checks.ts';
import { account } from '../../base/names.ts';
import { plural } from '../../base/plain.ts';
import { accounts, MAX_DIDS } from '../../subscriptions/schema.ts';
import * as answer from '../answers.ts';
import { inSteps, processor } from '../context.ts';
import { inPath, route } from '../route.ts';

const names = z.array(account).max(MAX_DIDS, 'has more than 10,000 items: send the rest in another request').optional();
const listChange = z.strictObject({ add: names, remove: names });
const repairRequest = z.strictObject({ dids: accounts.optional() });
const pageQuery = z.strictObject({
  cursor: z.string().max(2048).default(''),
  limit: z.coerce.number().pipe(wholeNumber(1, 1000)).default(100),
});

export const accountRoutes = [
  route(
    'POST',
    '/subscriptions/:id/repair',
    {
      access: 'replay',
      summary: 'Repair some or all of a mirror’s accounts',
      about: inPath,
      body: repairRequest,
      answers: { 202: answer.counted },
    },
    async (c, { body: { dids } }) => {
      const count = await inSteps(() => processor(c).repair(c.req.param('id'), dids));
      return c.json({ message: `Repairing ${plural(count, 'account')}.`, count }, 202);
    },
  ),
  route(
    'GET',
    '/subscriptions/:id/accounts',
    {
      access: 'read',
      summary: 'A page of accounts, with their state',
      about: inPath,
      query: pageQuery,
      answers: { 200: answer.accounts },
    },
    async (c, { query: { cursor, limit } }) => {
      return c.json(await processor(c).accounts(c.req.param('id'), cursor, limit));
    },
  ),
  route(
    'POST',
    '/subscriptions/:id/accounts',
    {
      access: 'accounts',
      summary: 'Add accounts to a list, and remove them',
      about: inPath,
      body: listChange,
      answers: { 200: answer.numbers('added', 'removed').extend(answer.message.shape) },
    },
    async (c, { body: change }) => {
      const { added, removed } = await inSteps(() => processor(c).changeList(c.req.param('id'), change));
      return c.json({ message: `Added ${plural(added, 'account')}, and removed ${removed}.`, added, removed });
    },
  ),
];
