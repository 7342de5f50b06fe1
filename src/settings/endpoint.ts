export type Source = 'jetstream' | 'firehose';
export type WireName = 'jetstream-v1' | 'jetstream-v2' | 'firehose';

export interface Endpoint {
  url: string;
  host: string;
  wire: WireName;
}

export const V2_PATH = '/xrpc/network.bsky.jetstream.subscribeEvents';
export const FIREHOSE_PATH = '/xrpc/com.atproto.sync.subscribeRepos';
const OWN_PARAMETERS = [
  ...['cursor', 'requireHello', 'compress', 'zstdDictionary', 'maxMessageSizeBytes'],
  ...['wantedCollections', 'wantedDids', 'collections', 'dids', 'kinds'],
];

/** The endpoint that a setting names, or what is wrong with it. */
export function readEndpoint(text: string, source: Source): Endpoint | string {
  const bare = /^[\w-]+(\.[\w-]+)+(:\d+)?(\/|$)/.test(text);
  const url = URL.parse(bare ? `wss://${text}` : text.replace(/^http/i, 'ws'));
  if (!url || !/^wss?:$/.test(url.protocol)) return 'is not a stream address: write it as wss://host';
  const path = url.pathname.replace(/\/+$/, '');
  if (source === 'jetstream' && path.endsWith(FIREHOSE_PATH)) {
    return 'is a firehose address: put it in FIREHOSE_URL and set SOURCE=firehose';
  }
  if (source === 'firehose' && (path.endsWith(V2_PATH) || path.endsWith('/subscribe'))) {
    return 'is a Jetstream address: put it in JETSTREAM_URL';
  }
  // A pasted URL often has these, and any of them would silently change what is read.
  for (const name of OWN_PARAMETERS) url.searchParams.delete(name);
  url.hash = '';
  if (source === 'firehose') {
    url.pathname = path.endsWith(FIREHOSE_PATH) ? path : path + FIREHOSE_PATH;
    return { url: url.href, host: url.host, wire: 'firehose' };
  }
  url.pathname = path || '/subscribe';
  return { url: url.href, host: url.host, wire: path.endsWith(V2_PATH) ? 'jetstream-v2' : 'jetstream-v1' };
}

export const DEFAULT_JETSTREAMS: Endpoint[] = [
  'jetstream.us-east.bsky.network',
  'jetstream.us-west.bsky.network',
  'jetstream2.us-east.bsky.network',
  'jetstream1.us-west.bsky.network',
].map((host) => ({ url: `wss://${host}/subscribe`, host, wire: 'jetstream-v1' }));

/** The same hosts, with the first two on the wire that carries `#sync`. */
export const JETSTREAMS_WITH_SYNC = DEFAULT_JETSTREAMS.map(
  (endpoint, index): Endpoint =>
    index < 2 ? { ...endpoint, url: `wss://${endpoint.host}${V2_PATH}`, wire: 'jetstream-v2' } : endpoint,
);

export const DEFAULT_FIREHOSE: Endpoint = {
  url: `wss://relay1.us-east.bsky.network${FIREHOSE_PATH}`,
  host: 'relay1.us-east.bsky.network',
  wire: 'firehose',
};
