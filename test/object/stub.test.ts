import { expect, test } from 'vitest';
import { processorOf } from '../../src/object/stub.ts';

// The local runtime has one location, so only what is asked for can be seen.
test.for([
  [undefined, 'enam'],
  ['WEUR', 'weur'],
  ['nowhere', 'enam'],
])('LOCATION_HINT=%s asks for the object in %s', ([LOCATION_HINT, locationHint]) => {
  const JETSTREAM_PROCESSOR = { idFromName: (name) => name, get: (...args) => args };
  expect(processorOf({ JETSTREAM_PROCESSOR, LOCATION_HINT })).toEqual(['main', { locationHint }]);
});
