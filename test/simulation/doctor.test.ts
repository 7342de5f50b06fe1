import { expect, test } from 'vitest';
import { inWorld } from '../support/world.ts';

const examine = ({ owner }, body = {}) => owner.call('POST', '/doctor', body);

test('the doctor’s messages come back through a restart, and beside deliveries', () =>
  inWorld({}, async (world) => {
    await world.subscribe('s');
    world.write(200);
    world.fault('queue repeats', 60_000);
    const checkup = examine(world, { report: true });
    await world.sleep(60);
    world.cloudflare.deploy();
    const { queue, slowQueue, kv, burst } = await checkup;
    expect([queue.outcome, slowQueue.outcome, kv.outcome, burst.startsMs.length]).toEqual(['ok', 'ok', 'ok', 10]);
    expect(await world.settled()).toMatchObject({ delivered: 200, dead: 0 });
  }));

test('the doctor’s message comes back while one consumer stays for a steady stream', () =>
  inWorld({}, async (world) => {
    await world.subscribe('s', {}, 20);
    for (let step = 0; step < 200; step++) world.scene.clock.after(step * 200, () => world.write(1));
    await world.sleep(10_000);
    expect((await examine(world, { waitSeconds: 10 })).queue.outcome).toBe('ok');
  }));

test('the doctor counts the times that consumers kept ending', () =>
  inWorld({}, async (world) => {
    await world.subscribe('s');
    expect((await examine(world)).vitals.consumersEnded).toBe(0);
    world.fault('platform ends consumers', 600_000);
    world.write(500);
    await world.sleep(660_000);
    expect((await examine(world)).vitals).toMatchObject({
      consumersEnded: expect.toSatisfy((times) => times > 0),
      cronSecondsAgo: expect.toSatisfy((seconds) => seconds !== null && seconds <= 60),
    });
  }));
