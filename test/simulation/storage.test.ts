import { expect, test } from 'vitest';
import { noise } from '../support/events.ts';
import { inWorld, LIKE, NOTE } from '../support/world.ts';

const ABORT = { status: 400, headers: { 'webhook-delivery': 'abort-message' } };

test.for([false, true])('a compressed backlog that fails stays within MAX_STORAGE_MB (restarts: %s)', (restarts) =>
  inWorld({ accounts: 200, settings: { MAX_STORAGE_MB: '5' } }, async (world) => {
    const { receiver } = await world.subscribe('s', { collections: [NOTE], concurrency: 2 }, 500);
    const other = await world.subscribe('other', { collections: [LIKE] });
    await world.owner.call('POST', '/subscriptions/s/pause');
    for (let burst = 0; burst < 30; burst++) {
      world.write(200, { bytes: 1500 });
      await world.sleep(1500);
      if (restarts) world.cloudflare.deploy();
      await world.sleep(1500);
    }
    expect(world.cloudflare.object.storage.bytes).toBeLessThan(2e6);
    receiver.intercept = () => ABORT;
    await world.owner.call('POST', '/subscriptions/s/resume');
    expect((await world.settled()).dead).toBeGreaterThan(1000);
    expect(world.cloudflare.object.storage.bytes).toBeLessThan(5e6);
    world.write(10, { collection: LIKE });
    await world.until(() => other.receiver.stored.length === 10, 30_000);
  }),
);

test('failures that a full database cannot store are not sent again and again', () =>
  inWorld({ accounts: 200 }, async (world) => {
    const { receiver } = await world.subscribe('s', { concurrency: 6 }, 20);
    await world.owner.call('POST', '/subscriptions/s/pause');
    world.write(300);
    await world.sleep(5000);
    receiver.intercept = () => ({ ...ABORT, body: noise(1500) });
    world.cloudflare.object.storage.limitTo(world.cloudflare.object.storage.bytes + 100_000);
    await world.owner.call('POST', '/subscriptions/s/resume');
    await world.sleep(300_000);
    expect((await world.health()).body.problems.join()).toMatch(/database is full/);
    // Once for each alarm.
    expect(receiver.arrivals.length).toBeLessThanOrEqual(300 * 11);
    world.cloudflare.object.storage.limitTo(1e9);
    expect(await world.settled()).toMatchObject({ matched: 300, dead: 300 });
  }));

const hasBody = async (world, { id }, subscription = 's') =>
  (await world.owner.call('GET', `/deliveries/${id}?subscription=${subscription}`)).event !== null;

test('after a restart, a subscription that is deleted takes its own kept bodies, and no others', () =>
  inWorld({}, async (world) => {
    const { receiver } = await world.subscribe('s', { collections: [NOTE] });
    await world.subscribe('other', { collections: [LIKE] });
    world.write(1);
    world.write(1, { collection: LIKE });
    await world.settled();
    world.cloudflare.deploy();
    await world.owner.call('DELETE', '/subscriptions/other');
    expect(await hasBody(world, receiver.stored[0])).toBe(true);
    expect(world.cloudflare.object.storage.all('SELECT id FROM pack_parts')).toHaveLength(1);
  }));

test('attempts that fail push out no kept body', () =>
  inWorld({ settings: { KEEP_BODIES_MB: '0.1', RETRY_SCHEDULE_SECONDS: '1,1,1,1,1,1' } }, async (world) => {
    const { receiver } = await world.subscribe('s');
    world.write(1);
    await world.settled();
    receiver.intercept = () => ({ status: 400 });
    world.write(1, { bytes: 25_000 });
    expect((await world.settled()).dead).toBe(1);
    expect(await hasBody(world, receiver.stored[0])).toBe(true);
  }));
