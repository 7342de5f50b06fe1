import { vi } from 'vitest';
import { fromUtf8, toUtf8 } from '../../src/base/utf8.ts';
import { sendPack } from '../../src/delivery/send-pack.ts';
import { eventId, eventUri } from '../../src/events/event.ts';
import { readV1 } from '../../src/events/v1-event.ts';
import { Dispatcher } from '../../src/outbox/dispatcher.ts';
import { orderKey } from '../../src/outbox/order.ts';
import { Outbox } from '../../src/outbox/outbox.ts';
import { Superseded } from '../../src/outbox/superseded.ts';
import { readSettings } from '../../src/settings/index.ts';
import { History } from '../../src/storage/history.ts';
import { subscriptionSchema } from '../../src/subscriptions/schema.ts';
import { Subscriptions } from '../../src/subscriptions/store.ts';

const ID = 'app';

/** Lets every promise that can go on do so. */
async function drain() {
  for (let turn = 0; turn < 30; turn++) await null;
}

/**
 * The real outbox, dispatcher and consumer for one subscription, with the clock, the queue and the receiver in the
 * test's hands: `tickets` wait until they are claimed, and `open` requests until they are answered.
 */
export function startPipeline(db, { vars = {}, ordered = false, onRequest = () => {}, ...destination } = {}) {
  const settings = readSettings(vars);
  const queue = {
    sendBatch: async (messages) => void pipeline.tickets.push(...messages.map(({ body }) => body.ticket)),
  };
  const env = { JETSTREAM_QUEUE: queue, JETSTREAM_SLOW_QUEUE: queue };
  const given = { destination: { type: 'webhook', url: 'https://app.example', ...destination }, ordered };
  const subscription = { ...subscriptionSchema.parse({ ...given, filter: { collections: ['*'] } }), id: ID };
  const consumers = new Set();
  let life = new AbortController();

  const pipeline = {
    nowMs: 1_800_000_000_000,
    tickets: [],
    open: [],
    /** Reports that consumers have yet to hand in. */
    reports: [],

    /** The object starts again from its rows. Consumers go on. */
    restart() {
      life.abort();
      life = new AbortController();
      const bound = (target, name) => (typeof target[name] === 'function' ? target[name].bind(target) : target[name]);
      const own = new Proxy(db, { get: (target, name) => (name === 'signal' ? life.signal : bound(target, name)) });
      const log = { add() {} };
      const [outbox, subscriptions] = [new Outbox(own, log, 8000), new Subscriptions(own)];
      subscriptions.put(subscription);
      const parts = { db: own, env, settings, log, outbox, subscriptions };
      const dispatcher = new Dispatcher({ ...parts, history: new History(own), superseded: new Superseded(own) });
      Object.assign(pipeline, { outbox, dispatcher });
    },

    publish(texts, shelf = 'live') {
      for (const text of texts) {
        const [event] = readV1(text).events;
        const entry = { id: eventId(event), timeUs: event.timeUs, key: orderKey(event), storedMs: pipeline.nowMs };
        const uri = shelf === 'backfill' ? eventUri(event) : undefined;
        pipeline.outbox.add(subscription, shelf, { ...entry, body: toUtf8(text), uri });
      }
      pipeline.outbox.store(pipeline.nowMs);
      pipeline.dispatcher.dispatch();
    },

    async claim(index = 0) {
      const [ticket] = pipeline.tickets.splice(index, 1);
      const claim = pipeline.dispatcher.claim(ticket);
      if (!claim) return;
      const consumer = { id: `https://app.example/${crypto.randomUUID()}` };
      consumers.add(consumer);
      const context = { settings, hooks: {}, timeoutMs: 15_000 };
      sendPack({ ...claim, destination: { ...claim.destination, url: consumer.id } }, context, () => 6).then(
        (report) => {
          if (consumers.delete(consumer)) pipeline.reports.push([ticket, report]);
        },
      );
      await drain();
    },

    async answer(index, status) {
      const [request] = pipeline.open.splice(index, 1);
      request.resolve({ status, headers: new Headers(), body: null });
      await drain();
    },

    settle(index = 0) {
      pipeline.dispatcher.settle(...pipeline.reports.splice(index, 1)[0]);
    },

    /** Ends every consumer without a report. */
    kill() {
      consumers.clear();
      for (const request of pipeline.open.splice(0)) request.reject(new Error('Too many subrequests.'));
    },

    pass(ms) {
      pipeline.nowMs += ms;
      pipeline.dispatcher.dispatch();
    },

    /** Works until nothing is left that is due. `statusOf` gets a request's events. */
    async run(statusOf) {
      for (;;) {
        if (pipeline.open.length > 0) await pipeline.answer(0, statusOf(pipeline.open[0].events));
        else if (pipeline.reports.length > 0) pipeline.settle();
        else if (pipeline.tickets.length > 0) await pipeline.claim();
        else return;
      }
    },

    books: () => pipeline.outbox.books(ID).counters,

    [Symbol.dispose]() {
      pipeline.kill();
      life.abort();
      for (const flight of pipeline.dispatcher.flights.all()) pipeline.dispatcher.flights.end(flight);
      pipeline.outbox.remove(ID);
      vi.restoreAllMocks();
    },
  };
  vi.spyOn(Date, 'now').mockImplementation(() => pipeline.nowMs);
  vi.spyOn(Math, 'random').mockReturnValue(0.5);
  vi.spyOn(globalThis, 'fetch').mockImplementation((url, { body }) => {
    if (![...consumers].some(({ id }) => id === url)) return Promise.reject(new Error('Too many subrequests.'));
    const parsed = JSON.parse(fromUtf8(body));
    const request = { events: parsed.events ?? [parsed], ...Promise.withResolvers() };
    pipeline.open.push(request);
    onRequest(request.events);
    return request.promise;
  });
  pipeline.restart();
  return pipeline;
}
