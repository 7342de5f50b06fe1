import { expect, test } from 'vitest';
import { planOf } from '../../scripts/simulation/plan.ts';
import { run } from '../../scripts/simulation/run.ts';
import { worker } from '../support/world.ts';

/** Seeds beyond CI's that meet a rare case. A change to how plans are drawn needs new ones for the same cases. */
test.for([
  [811, 'one account’s burst, in account order, could use all that a rate limit allows'],
  [100095, 'the cursor is set to live during a pause'],
  [102438, 'the cursor is set to live while storage fails'],
  [102168, 'a rewind brings an older version that only the edited filter takes'],
  [113221, 'a rewind brings a collection that the filter has just gained'],
  [102443, 'a rewind brings an identity event of an account that a mirror has since met'],
  [103443, 'the cursor is moved back to before an account was deleted'],
  [102746, 'the object restarts after it has dropped outdated copies'],
  [110057, 'a record is created again during a backfill, and the filter takes no deletes'],
  [104663, 'an account writes thousands of records that a mirror refuses, while it is read'],
  [118021, 'a refresh finds a record that is deleted before the first read'],
  [107645, 'storage fails while a socket’s client holds an event'],
  [115866, 'storage fails again and again while events wait for a key'],
  [111409, 'a receiver answers a quarter of a burst with 500'],
  [114136, 'every batch fails for the events of one collection'],
  [200668, 'events that were not tried go back to a long line'],
  [203371, 'a rewind brings a collection that a mirror has just gained'],
  [211017, 'an event waits for a retry only because its consumers were ended'],
  [211713, 'the object restarts while the stream is down'],
  [214665, 'more accounts have waited for a retry than there are requests at a time'],
  [219108, 'only retries are left when the receiver has been cut to one request at a time'],
  [300664, 'a burst comes after a receiver was slow, and has been quiet since'],
  [312654, 'a receiver comes back, and refuses the account that has the newest events'],
  [313718, 'the stream goes down while storage fails'],
  [322328, 'the queue is back after minutes, and the first batch fails'],
  [400672, 'a rewind brings the takedown of an account that a mirror has since met, and that is back'],
  [432401, 'an account is deleted between a page of its records and the question of its rev'],
  [300291, 'storage fails as the object starts, and each consumer that it calls starts it again'],
])('the promises hold in seed %i, where %s', async ([seed]) => {
  expect((await run(worker, planOf(seed))).failure).toBeUndefined();
});
