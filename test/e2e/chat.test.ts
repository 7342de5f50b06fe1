import { describe, expect } from 'vitest';
import { cidOf } from '../../src/cli/simulator/traffic.ts';
import { tid } from '../../src/events/v1-text.ts';
import { SERVICES } from '../support/chat-services.ts';
import { ALICE, accountEvent, BOB, commit, commits, LIKE, nextUs, POST } from '../support/events.ts';
import { test, until } from '../support/rig.ts';

const IMAGE = cidOf('an image');
const withImage = (text) => {
  const image = { $type: 'blob', ref: { $link: IMAGE }, mimeType: 'image/jpeg', size: 1 };
  return commit({ rkey: '3pic', record: { $type: POST, text, embed: { images: [{ alt: '', image }] } } });
};

async function startChat(rig, name, vars, options) {
  const service = SERVICES[name];
  rig.network.add({ did: ALICE, handle: 'alice.example.com' });
  rig.receiver.answer = service.judge;
  const settings = { ...service.settings(rig.receiver.origin), ALERT_RATE_LIMIT: '100', ...vars };
  await rig.startBare(settings, { connect: true, ...options });
  return () => rig.receiver.bodies.map((body) => service.shown(JSON.parse(body)));
}

describe.concurrent.for(Object.keys(SERVICES))('%s', (name) => {
  const service = SERVICES[name];

  test('gets messages that read well', async ({ rig }) => {
    const shown = await startChat(rig, name);
    const of = (collection, record) => commit({ collection, record: { $type: collection, ...record } });
    rig.upstream.publish([
      withImage('A heron by the river'),
      of(LIKE, { subject: { uri: `at://${BOB}/${POST}/3abc` } }),
      of('app.bsky.feed.repost', { subject: null }),
      commit({ did: BOB, collection: 'app.bsky.graph.follow', record: { subject: ALICE } }),
      of('app.bsky.actor.profile', { displayName: 'Heron watch' }),
      commit({ operation: 'delete' }),
      of('com.example.recipe', { title: 'Rye bread' }),
    ]);
    expect(await rig.settled(7, name)).toMatchObject({ retried: 0 });
    const patterns = [
      /@alice\.example\.com posted\s+A heron by the river/i,
      /liked a post/i,
      /reposted a post/i,
      new RegExp(`${BOB} followed @alice.example.com`, 'i'),
      /updated their profile\s+Heron watch/i,
      /deleted a post/i,
      /created a record in com\.example\.recipe\s+Rye bread/i,
    ];
    expect(shown()).toEqual(patterns.map((pattern) => expect.stringMatching(pattern)));
    for (const link of [`/profile/${ALICE}/post/3pic`, `${ALICE}/${IMAGE}@jpeg`]) {
      expect(rig.receiver.bodies[0]).toContain(link);
    }
  });

  test('gets strangers’ text as text, cut to its limits between characters', async ({ rig }) => {
    const shown = await startChat(rig, name);
    const markup = '@everyone <!channel> <script> [click](https://evil.example) *bold* `code` \\ &amp;';
    const family = '👨‍👩‍👧‍👦';
    const long = ['&', '*', '<@', family].map((unit) => unit.repeat(6000));
    rig.upstream.publish([...[markup, ...long].map((text) => commit({ text })), withImage('&'.repeat(2000))]);
    expect(await rig.settled(6, name)).toMatchObject({ retried: 0 });
    expect(rig.receiver.calls).toHaveLength(6);
    expect(shown()[0]).toContain(markup);
    expect(rig.receiver.bodies.filter((body) => !service.isInert(JSON.parse(body)))).toEqual([]);
    expect(shown()[4]).toMatch(new RegExp(`\\s(${family})+…`, 'u'));
  });

  test('gets the point of a post: its links, what it answers, its media and its date', async ({ rig }) => {
    const shown = await startChat(rig, name);
    const [url, uri] = ['https://gazette.example/2026/06/heron_returns?a=1&b=2', `at://${BOB}/${POST}/3abc`];
    const linked = (text, byteStart, byteEnd, to = url) => ({
      text,
      facets: [{ index: { byteStart, byteEnd }, features: [{ $type: 'app.bsky.richtext.facet#link', uri: to }] }],
    });
    const image = { image: { ref: { $link: IMAGE } } };
    const labelled = (val) => ({ embed: { images: [image] }, labels: { values: [{ val }] } });
    const post = `https://bsky.app/profile/${BOB}/post/3abc`;
    const cases = [
      [linked('Héron 🐦 gazette.example/2026/06/her... today', 12, 42), /Héron 🐦 <?https\S+b=2>? today/, url],
      [linked('See bank.example', 4, 16), /See bank\.example \(<?https:\/\/gazette/, url],
      [linked('Héron 🐦', 2, 9), /Héron 🐦\n<?https/, url],
      [linked('Héron', -1, 1e9), /Héron\n<?https/, url],
      [linked('click', 0, 5, 'javascript:alert(1)'), /posted\s+click(\s+Open the post)?$/i],
      [linked('click', 0, 5, 'https://a.example/">|<b>)'), /click/, 'https://a.example/%22%3E%7C%3Cb%3E%29'],
      [{ text: '', embed: { external: { uri: url, title: 'Heron returns' } } }, /Heron returns/, url],
      [{ text: 'a', embed: { record: { uri } } }, /quoted a post/i, post],
      [{ text: 'a', embed: { record: { record: { uri } }, media: { video: {} } } }, /quoted a post.*video/is, post],
      [{ text: 'a', reply: { parent: { uri } } }, /replied/i, post],
      [{ embed: { images: [image, image] } }, /With 2 images/],
      [{ embed: { items: [image, image, image] } }, /gallery of 3/],
      [{ text: 'a', createdAt: '2013-05-01T12:00:00Z' }, /Dated 2013-05-01/],
      [labelled('porn'), /not shown: its author labelled it porn/],
      [labelled('graphic-media'), /not shown: its author labelled it graphic-media/],
    ];
    rig.upstream.publish(cases.map(([record]) => commit({ record })));
    await rig.settled(cases.length, name);
    expect(rig.receiver.calls).toHaveLength(cases.length);
    expect(shown()).toEqual(cases.map(([, pattern]) => expect.stringMatching(pattern)));
    const links = rig.receiver.bodies.map((body) => service.links(JSON.parse(body)));
    expect(links.map((all) => [...new Set(all)].filter((link) => !link.includes(ALICE)))).toEqual(
      cases.map(([, , link]) => (link ? [link] : [])),
    );
    expect(rig.receiver.bodies.slice(-2).join()).not.toContain(IMAGE);
  });

  test('is shown which post was liked', async ({ rig }) => {
    const shown = await startChat(rig, name);
    const value = '{"text":"A heron"}';
    rig.network.add({ did: BOB, records: { [POST]: [{ rkey: '3abc', cid: cidOf(1), value }] } });
    rig.upstream.publish([commit({ collection: LIKE, record: { subject: { uri: `at://${BOB}/${POST}/3abc` } } })]);
    await rig.settled(1, name);
    expect(shown()[0]).toMatch(/liked a post\s+A heron/i);
  });

  test('gets the message even if it refuses the image', async ({ rig }) => {
    const shown = await startChat(rig, name);
    rig.receiver.answer = (call) => (call.body.includes(IMAGE) ? 400 : service.judge(call));
    rig.upstream.publish([withImage('still here')]);
    expect(await rig.settled(1, name)).toMatchObject({ retried: 0 });
    expect(shown()).toEqual([expect.stringContaining('still here')]);
  });

  test('is left alone after a 429, and paused when its webhook is deleted', async ({ rig }) => {
    await startChat(rig, name);
    rig.receiver.answer = (call) => (rig.receiver.calls.length === 1 ? service.limited(call) : service.judge(call));
    rig.upstream.publish(commits(3));
    await rig.settled(3, name);
    expect(rig.receiver.calls[1].atMs - rig.receiver.calls[0].atMs).toBeGreaterThanOrEqual(1490);

    const forbidden = { status: service.gone.status, body: '<html>A proxy says no</html>' };
    rig.receiver.answer = (call) => (rig.receiver.calls.length === 5 ? forbidden : service.judge(call));
    rig.upstream.publish(commits(1));
    await rig.settled(4, name);

    rig.receiver.answer = () => service.gone;
    rig.upstream.publish(commits(2));
    await until(async () => {
      const { state, backlog } = await rig.subscription(name);
      return state === 'paused' && backlog.events === 2;
    });
    expect(rig.receiver.calls).toHaveLength(7);
  });
});

describe.concurrent('alerts', () => {
  test.for([
    ['discord', { DISCORD_MENTION: '<@&12>' }, { content: '<@&12>', allowed_mentions: { parse: [], roles: ['12'] } }],
    ['discord', { DISCORD_MENTION: '<@34>' }, { content: '<@34>', allowed_mentions: { parse: [], users: ['34'] } }],
    ['telegram', { TELEGRAM_THREAD_ID: '7' }, { message_thread_id: 7 }],
  ])('to %s obey %j', async ([name, vars, expected], { rig }) => {
    await startChat(rig, name, vars);
    rig.upstream.publish([commit({ text: '<@&99> @everyone' })]);
    await rig.settled(1, name);
    expect(JSON.parse(rig.receiver.bodies[0])).toEqual(expect.objectContaining(expected));
  });

  test('wait for ALERT_RATE_LIMIT, and are folded into one once they are 15 minutes late', async ({ rig }) => {
    const shown = await startChat(rig, 'discord', { ALERT_RATE_LIMIT: '3', STALL_TIMEOUT_SECONDS: '3600' });
    const after = async (seconds) => {
      await rig.runtime.setFaults({ clockAheadMs: seconds * 1000 });
      await rig.runtime.tick();
    };
    const delivered = (count) => until(async () => (await rig.subscription('discord')).counters.delivered === count);
    rig.upstream.publish(commits(50));
    await delivered(3);
    await after(61);
    await delivered(6);
    await rig.runtime.setFaults({ clockAheadMs: 200_000 });
    expect((await rig.call('GET', '/health')).status).toBe(200);
    // Its limit has lifted again, and any stray timer would send these.
    await rig.runtime.tick();
    await delivered(9);
    await after(16 * 60);
    await after(16 * 60 + 5);
    expect(await rig.settled(10, 'discord')).toMatchObject({ matched: 50, delivered: 10, folded: 41, discarded: 40 });
    expect(shown()).toHaveLength(10);
    expect(shown()[9]).toContain('Skipped 41 alerts');
  });

  test('use the DID when the handle is slow to come, and leave out backfilled events', async ({ rig }) => {
    const shown = await startChat(rig, 'slack', {}, { wire: 'jetstream-v2' });
    rig.network.intercept = () => 'hang';
    const rev = tid(1.6e15);
    rig.upstream.publish([
      accountEvent('sync', ALICE, { rev }),
      commit({ rev, timeUs: nextUs() }),
      commit({ record: { text: 'new' } }),
    ]);
    await rig.settled(1, 'slack');
    expect(shown()).toEqual([`${ALICE} posted new`]);
  });
});
