import { afterEach, expect, test, vi } from 'vitest';
import { Socket } from '../../src/stream/socket.ts';

afterEach(() => vi.unstubAllGlobals());

/** What a socket reports of a host that sends these messages at once and closes. */
async function heardOf(messages, onMessage = () => {}) {
  const { 0: client, 1: server } = new WebSocketPair();
  vi.stubGlobal('fetch', async () => new Response(null, { status: 101, webSocket: client }));
  server.accept();
  const [heard, ending] = [[], Promise.withResolvers()];
  new Socket('ws://127.0.0.1:1', undefined, {
    onOpen() {
      for (const message of messages) server.send(message);
      server.close(1001);
    },
    onMessage(data) {
      onMessage(data);
      heard.push(data);
    },
    onEnd: ({ reason }) => ending.resolve({ heard: [...heard], reason }),
  });
  return { ...(await ending.promise), heardLater: heard };
}

const MESSAGES = Array.from({ length: 500 }, (_, index) => String(index).padEnd(1000));

test('every message is handed on in order before the end is reported', async () => {
  expect(await heardOf(MESSAGES)).toMatchObject({ heard: MESSAGES, reason: 'closed the socket with code 1001' });
});

test('no message is handed on after one that could not be handled', async () => {
  const { heardLater, reason } = await heardOf(MESSAGES, (data) => {
    if (data === MESSAGES[7]) throw new Error('no luck');
  });
  expect([heardLater, reason]).toEqual([MESSAGES.slice(0, 7), expect.stringContaining('no luck')]);
});
