import { expect, test, vi } from 'vitest';
import { storageLimitMb } from '../../src/storage/limit.ts';
import { withDatabase } from '../support/storage.ts';

const DEFAULTS = { MAX_BACKLOG_MB: 500 };

test.for([
  [1, 850, 9000],
  [1, 700, 900],
  [4, 850, 900],
])('format %i with %i MB is held to %i MB, also once it has drained', ([foundFormat, megabytes, limit]) =>
  withDatabase((db, reopen) => {
    vi.spyOn(Object.assign(db, { foundFormat }), 'bytes', 'get').mockReturnValue(megabytes * 1e6);
    expect([storageLimitMb(db, DEFAULTS), storageLimitMb(reopen(), DEFAULTS)]).toEqual([limit, limit]);
  }),
);

test('a large MAX_BACKLOG_MB lifts the limit, and MAX_STORAGE_MB has the last word', () =>
  withDatabase((db) => {
    expect(storageLimitMb(db, { MAX_BACKLOG_MB: 2000 })).toBe(9000);
    expect(storageLimitMb(db, { MAX_BACKLOG_MB: 2000, MAX_STORAGE_MB: 3000 })).toBe(3000);
  }));
