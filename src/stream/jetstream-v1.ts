import { readSized, readV1 } from './v1-event.ts';
import { MAX_QUERY_LENGTH, queryOf, type Wire } from './wire.ts';

/** This wire cannot switch commits off, and an empty list means all. Nobody writes under `.invalid`. */
const NO_COMMITS = ['invalid.jetbridge.none'];

export const jetstreamV1: Wire = {
  request({ collections, dids }) {
    const filter = {
      wantedCollections: collections?.length === 0 ? NO_COMMITS : (collections ?? []),
      wantedDids: dids ?? [],
    };
    const query = queryOf(filter);
    if (query.toString().length <= MAX_QUERY_LENGTH) return { query };
    return {
      query: queryOf({ requireHello: ['true'] }),
      hello: JSON.stringify({ type: 'options_update', payload: { ...filter, maxMessageSizeBytes: 0 } }),
    };
  },
  decode: (data) => readSized(data, ['commit', 'record'], readV1),
};
