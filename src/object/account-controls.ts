import { RequestError } from '../base/errors.ts';
import { plural } from '../base/plain.ts';
import { isListed } from '../subscriptions/traits.ts';
import type { Uses } from './bridge.ts';

/** The operator's commands for a subscription's accounts. */

type Changing = Uses<'subscriptions' | 'handles' | 'steering' | 'mirrors' | 'log'>;

export async function repair(
  { subscriptions, handles, steering, mirrors, log }: Changing,
  id: string,
  names?: string[],
) {
  const dids = names && (await handles.resolveAll(names, 'dids'));
  const subscription = subscriptions.get(id);
  if (!subscription.mirror) throw new RequestError(400, `Subscription ${id} is no mirror. Use POST /backfills.`);
  let count = 0;
  steering.change(() => {
    count = mirrors.lists.repair(subscription, dids);
    log.add('admin', `Asked for a repair of ${plural(count, 'account')} of ${id}.`);
  });
  return count;
}

export interface ListChange {
  add?: string[];
  remove?: string[];
  /** As Tap does: a mirror forgets the records of a removed account, and sends no deletes. */
  silently?: boolean;
}

export async function changeList(
  { subscriptions, handles, steering, mirrors, log }: Changing,
  id: string,
  change: ListChange,
) {
  const add = await handles.resolveAll(change.add ?? [], 'add');
  const remove = await handles.resolveAll(change.remove ?? [], 'remove');
  const subscription = subscriptions.get(id);
  if (!isListed(subscription)) {
    throw new RequestError(400, `Subscription ${id} has no list of accounts. Give it "accounts": "listed".`);
  }
  const done = { added: 0, removed: 0 };
  steering.change(() => {
    done.removed = mirrors.lists.remove(subscription, remove, !change.silently);
    done.added = mirrors.lists.add(subscription, add);
    if (done.added + done.removed > 0)
      log.add('accounts', `Added ${plural(done.added, 'account')} to ${id}, and removed ${done.removed}.`);
  });
  return done;
}

export function accountPage(
  { subscriptions, intake, mirrors }: Uses<'subscriptions' | 'intake' | 'mirrors'>,
  id: string,
  cursor: string,
  limit: number,
) {
  subscriptions.get(id);
  if (mirrors.accounts.unsaved > 0) intake.flush();
  const page = mirrors.accounts.page(id, cursor, limit);
  return {
    accounts: page.map((account) => mirrors.lists.view(account)),
    cursor: page.length < limit ? null : (page.at(-1)?.did ?? null),
  };
}

export function oneAccount({ subscriptions, mirrors }: Uses<'subscriptions' | 'mirrors'>, id: string, did: string) {
  const account = mirrors.accounts.get(subscriptions.get(id).id, did);
  if (!account) throw new RequestError(404, `Subscription ${id} does not have that account.`);
  return mirrors.lists.view(account);
}
