import { expect, test } from 'vitest';
import { CONSUMER_LOST_ERROR } from '../../src/outbox/order/backlog.ts';
import { inWorld } from '../support/world.ts';

test('a queue that has lost messages for long is used again within two minutes', () =>
  inWorld({}, async (world) => {
    const { receiver } = await world.subscribe('s');
    world.fault('queue loses', 900_000);
    world.write(1);
    await world.sleep(900_000);
    await world.until(() => receiver.stored.length === 1, 120_000);
  }));

test('/health returns to 200 once a failing receiver has only dead letters, and warns of those', () =>
  inWorld({ settings: { RETRY_SCHEDULE_SECONDS: '200,200' } }, async (world) => {
    await world.subscribe('s');
    world.fault('receiver is down', 7_200_000);
    world.write(10);
    await world.until(async () => (await world.health()).status === 503, 600_000, 5000);
    expect((await world.settled('s', 7_000_000)).dead).toBe(10);
    expect(await world.health()).toMatchObject({ status: 200, body: { warnings: [expect.stringMatching(/10 dead/)] } });
  }));

test('a socket that closes while storage fails throws nothing, and nothing is lost', () =>
  inWorld({}, async (world) => {
    await world.subscribe('s');
    world.fault('platform fails writes', 5000);
    world.stream.cut();
    world.write(3);
    await world.sleep(70_000);
    expect((await world.settled()).delivered).toBe(3);
  }));

test('an account that leaves a mirror’s filter while it is being read is deleted', () =>
  inWorld({}, async (world) => {
    world.write(300, { account: 0, isStreamed: false });
    const subscription = await world.subscribe('s', { isMirror: true, dids: [0] });
    await world.until(() => subscription.receiver.stored.length > 0, 10_000, 1);
    expect((await world.owner.view('s')).ledger.repairing).toBe(1);
    await world.owner.edit(subscription, () => ({ dids: [1] }));
    await world.settled();
    expect(subscription.receiver.rowsOf(world.accounts.at(0)).size).toBe(0);
  }));

test('a mirror’s first read goes on within seconds of a deploy', () =>
  inWorld({}, async (world) => {
    world.write(300, { isStreamed: false });
    const { receiver } = await world.subscribe('s', { isMirror: true, batchSize: 100 });
    await world.until(() => receiver.stored.length > 0, 10_000, 1);
    world.cloudflare.deploy();
    await world.health();
    await world.until(() => receiver.stored.length === 300, 20_000);
  }));

test('/health does not turn 200 between the tries of a storage that keeps failing', () =>
  inWorld({}, async (world) => {
    await world.subscribe('s');
    world.fault('platform fails writes', 600_000, { share: 0.3 });
    world.write(3);
    await world.until(async () => (await world.health()).status === 503, 60_000, 10);
    const isDelivered = () => world.subscriptions.get('s').receiver.stored.length > 0;
    const isHealthy = async () => (await world.health()).status === 200;
    await world.until(isHealthy, 900_000, 10);
    await world.until(isDelivered, 2000);
  }));

test('/health stays 503 when storage is back and the stream has gone down meanwhile', () =>
  inWorld({}, async (world) => {
    const { receiver } = await world.subscribe('s');
    world.fault('platform fails writes', 400_000);
    world.write(1);
    await world.sleep(1000);
    // This seed chooses all hosts.
    world.fault('stream host is down', 900_000, { seed: 2 });
    await world.until(async () => (await world.health()).status === 200, 1_200_000, 5000);
    await world.until(() => receiver.stored.length === 1, 2000);
  }));

test('a batch that waits for the owner’s long schedule does not fail /health', () =>
  inWorld({ settings: { RETRY_SCHEDULE_SECONDS: '600,600' } }, async (world) => {
    const { receiver } = await world.subscribe('s', { batchSize: 10 });
    receiver.intercept = (events) => (events.length > 1 ? { status: 500 } : undefined);
    world.write(5);
    await world.sleep(400_000);
    expect(receiver.arrivals.at(-1)).toMatchObject({ status: 500 });
    expect((await world.health()).status).toBe(200);
  }));

test('/health fails in stream order when batches that time out make it fall behind', () =>
  inWorld({}, async (world) => {
    const { receiver } = await world.subscribe('s', { ordered: true, batchSize: 100 });
    receiver.intercept = (events) => (events.length > 10 ? { status: 'none' } : undefined);
    world.write(200);
    for (let second = 0; second < 600; second++) world.scene.clock.after(second * 1000, () => world.write(5));
    await world.sleep(400_000);
    expect((await world.health()).body.problems).toEqual([expect.stringContaining('is falling behind')]);
  }));

test('a live event that follows a resync which is draining does not fail /health', () =>
  inWorld({}, async (world) => {
    world.write(1500, { account: 0 });
    await world.sleep(120_000);
    await world.subscribe('s', { ordered: 'account' });
    world.accounts.announce(world.accounts.at(0), 'sync');
    await world.sleep(5000);
    world.write(1, { account: 0 });
    await world.sleep(240_000);
    expect((await world.owner.view('s')).counters.pending).toBeGreaterThan(1);
    expect((await world.health()).status).toBe(200);
  }));

test('an answer that quotes the error of a lost consumer does not fail /health', () =>
  inWorld({ settings: { RETRY_SCHEDULE_SECONDS: '3600' } }, async (world) => {
    const { receiver } = await world.subscribe('s');
    receiver.intercept = () => ({ status: 400, body: CONSUMER_LOST_ERROR });
    world.write(1);
    await world.sleep(600_000);
    expect((await world.health()).status).toBe(200);
  }));
