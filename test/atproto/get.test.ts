import { expect, test } from 'vitest';
import { isPublicHttps } from '../../src/atproto/get.ts';

test('only https: on a public host name counts as public', () => {
  const hosts = [
    '127.0.0.1',
    '2130706433',
    '0x7f.1',
    '[::1]',
    '10.0.0.1',
    'localhost.',
    'a.localhost',
    'nas.local',
    'pds',
  ];
  const others = ['http://pds.example.com', 'https://user@pds.example.com', 'https://pds.example.com:8443'];
  const addresses = [...hosts.map((host) => `https://${host}`), ...others];
  expect(addresses.filter((address) => isPublicHttps(new URL(address)))).toEqual(['https://pds.example.com:8443']);
});
