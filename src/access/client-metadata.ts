import { isValidNsid } from '@atproto/syntax';
import { isLoopback } from '../base/hosts.ts';

/** Who this Worker says that it is. A server wants each scope declared, so each set of them is a client of its own. */

export const scopeFor = (collections: string[]): string =>
  ['atproto', ...collections.filter(isValidNsid).map((nsid) => `repo:${nsid}`)].join(' ');

/** A loopback client may be sent back to an IP address only. */
export function callbackOrigin(origin: string): string {
  const url = new URL(origin);
  return url.protocol === 'http:' && isLoopback(url.hostname) && url.hostname.endsWith('localhost')
    ? origin.replace(url.hostname, '127.0.0.1')
    : origin;
}

export function clientMetadata(origin: string, collections: string[]) {
  const [scope, redirect] = [scopeFor(collections), `${callbackOrigin(origin)}/oauth/callback`];
  const common = {
    redirect_uris: [redirect] as [string],
    scope,
    response_types: ['code'] as ['code'],
    grant_types: ['authorization_code', 'refresh_token'] as ['authorization_code', 'refresh_token'],
    dpop_bound_access_tokens: true,
  };
  if (origin.startsWith('http:')) {
    const client_id = `http://localhost?${new URLSearchParams({ redirect_uri: redirect, scope })}`;
    return { client_id, ...common, application_type: 'native', token_endpoint_auth_method: 'none' } as const;
  }
  const query = collections.length > 0 ? `?${new URLSearchParams({ collections: collections.join(' ') })}` : '';
  return {
    client_id: `${origin}/oauth/client-metadata.json${query}`,
    client_name: 'jetbridge',
    client_uri: origin,
    ...common,
    application_type: 'web',
    token_endpoint_auth_method: 'private_key_jwt',
    token_endpoint_auth_signing_alg: 'ES256',
    jwks_uri: `${origin}/oauth/jwks.json`,
  } as const;
}
