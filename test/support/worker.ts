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
    },
  }),
);

export { JetstreamProcessor };
export default handler;
