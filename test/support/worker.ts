import { instrument } from '../../scripts/lab/workers/instrument.ts';
import { createConnector } from '../../src/index.ts';

const { handler, JetstreamProcessor } = instrument(
  createConnector({
    filters: {
      shouting: (event) => /^[A-Z ]+$/.test(event.commit.record.text),
      fragile: (event) => event.commit.record.embed.images.length > 0,
    },
    transforms: {
      textOnly: async (event) => ({ said: event.commit.record.text }),
      fragile: (event) => ({ images: event.commit.record.embed.images.length }),
      announce: (event) => ({ text: event.commit.record.text, createdAt: event.commit.record.createdAt }),
    },
    destinations: {
      async forward(events, env) {
        const { ok, status } = await fetch(env.FORWARD_URL, { method: 'POST', body: JSON.stringify({ events }) });
        if (!ok) throw new Error(`it got ${status}`);
      },
    },
  }),
);

export { JetstreamProcessor };
export default handler;
