import { runDurableObjectAlarm, runInDurableObject } from 'cloudflare:test';
import { env } from 'cloudflare:workers';
import { expect, test } from 'vitest';

const newStub = () => env.JETSTREAM_PROCESSOR.get(env.JETSTREAM_PROCESSOR.newUniqueId());
const alarmOf = (stub) => runInDurableObject(stub, (_, { storage }) => storage.getAlarm());

test('any call sets the alarm, and the alarm sets itself again within 30 s', async () => {
  const stub = newStub();
  expect(await alarmOf(stub)).toBeNull();
  await stub.snapshot();
  expect([await runDurableObjectAlarm(stub), await runDurableObjectAlarm(stub)]).toEqual([true, true]);
  expect(await alarmOf(stub)).toBeLessThanOrEqual(Date.now() + 30_000);
});

test('an alarm whose work throws is still set again', () =>
  runInDurableObject(newStub(), async (processor, { storage }) => {
    storage.sql.exec(`CREATE TABLE state (key TEXT, value TEXT); INSERT INTO state VALUES ('format', '99')`);
    await expect(processor.alarm()).rejects.toThrow('format 99');
    expect(await storage.getAlarm()).toBeGreaterThan(Date.now());
  }));
