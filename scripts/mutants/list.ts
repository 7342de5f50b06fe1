/** Small, plausible bugs. Each replaces one piece of one source file, in which `from` must occur exactly once. */

export interface Mutant {
  name: string;
  file: string;
  from: string;
  to: string;
}

export interface Area {
  /** The test files to try, beside the simulation's seeds. All of them are part of `npm test`. */
  tests: string[];
  mutants: Mutant[];
}

const mutant = (name: string, file: string, from: string, to: string): Mutant => ({ name, file, from, to });

export const AREAS: Record<string, Area> = {
  cursor: {
    tests: ['stream/cursor', 'e2e/cursors', 'e2e/stream-faults', 'e2e/sources'],
    mutants: [
      mutant(
        'a sequence number is sent to another host',
        'stream/resume/cursor.ts',
        'if (same && position.seq !== null)',
        'if (position.seq !== null)',
      ),
      mutant(
        'another host gets the short rewind',
        'stream/resume/cursor.ts',
        'earliestUs) - OTHER_HOST_REWIND_US',
        'earliestUs) - SAME_HOST_REWIND_US',
      ),
      mutant(
        'a time in the future becomes the cursor',
        'stream/resume/cursor.ts',
        'const frameUs = wild ? 0 :',
        'const frameUs = false ? 0 :',
      ),
      mutant('a flush does not store the cursor', 'object/intake.ts', '      this.reader.save();\n', ''),
    ],
  },
  repeats: {
    tests: [
      'e2e/control',
      'simulation/delivery',
      'simulation/recovery',
      'e2e/cursors',
      'e2e/stream-faults',
      'e2e/delivery-faults',
    ],
    mutants: [
      mutant(
        'recent ids are not read back after a restart',
        'stream/resume/recent-ids.ts',
        '.filter((id) => this.#ids.add(id))',
        '.filter(() => false)',
      ),
      mutant(
        'recent ids are kept for a second',
        'stream/resume/recent-ids.ts',
        'oldest.timeUs >= writtenUs - WINDOW_US',
        'oldest.timeUs >= writtenUs - 1_000_000',
      ),
      mutant('moving the cursor back keeps the recent ids', 'stream/reader.ts', '    this.#recentIds?.clear();\n', ''),
      mutant(
        'reports that are handed in after a restart are ignored',
        'dispatch/dispatcher.ts',
        'if (report.subscription === lane.id) this.#takeLate(report);',
        'void report;',
      ),
    ],
  },
  order: {
    tests: ['outbox/scheduling', 'simulation/order', 'simulation/backfill', 'e2e/backfill'],
    mutants: [
      mutant(
        'a record does not wait for its account’s event',
        'outbox/order/window.ts',
        'this.#follow(item, this.#last.get(item.account));',
        'void item;',
      ),
      mutant(
        'account order is record order',
        'outbox/order/window.ts',
        "this.#order === 'account' ? accountKeyOf(key)",
        "this.#order === 'account' ? key",
      ),
      mutant(
        'an event goes when any one that it follows is done',
        'outbox/order/window.ts',
        'count === follower.blockers && follower.queue',
        'count >= 1 && follower.queue',
      ),
      mutant(
        'a backfill’s copy may follow a live delete',
        'object/intake.ts',
        "event.operation !== 'create' || !subscriptions",
        "event.operation === 'update' || !subscriptions",
      ),
    ],
  },
  retries: {
    tests: ['outbox/scheduling', 'simulation/delivery', 'e2e/webhooks'],
    mutants: [
      mutant(
        'an event dies one attempt early',
        'outbox/pacing/verdict.ts',
        'attempts >= schedule.length;',
        'attempts >= schedule.length - 1;',
      ),
      mutant(
        'a probe spends an attempt',
        'outbox/pacing/verdict.ts',
        "return !wasDue ? 'early' : isLast",
        'return isLast',
      ),
      mutant(
        'a refused batch is not halved at once',
        'outbox/pacing/verdict.ts',
        'status === 413 || blamesContent(result) ||',
        'status === 413 ||',
      ),
      mutant(
        'an early report gives back the requests that are still open',
        'outbox/slices/slicer.ts',
        'if (open.includes(start)) continue;',
        '',
      ),
      mutant(
        'one account’s bad records make the receiver down',
        'outbox/pacing/outage.ts',
        'isFirstAttempt && !(blamesContent && before.failed.includes(accountKeyOf(key)))',
        'isFirstAttempt',
      ),
    ],
  },
  ledger: {
    tests: ['simulation/mirror', 'simulation/from-now', 'e2e/mirror'],
    mutants: [
      mutant(
        'a copy replaces a newer live edit',
        'mirror/comparer.ts',
        "    if (isNewer(row?.rev, read)) return 'newer';\n",
        '',
      ),
      mutant(
        'a replayed commit is sent again',
        'mirror/live-events.ts',
        'if (isReplayed || isOutranked) return false;',
        'if (isOutranked) return false;',
      ),
      mutant(
        'a deleted dead letter stays in the ledger',
        'mirror/repairs.ts',
        'if (path) ledger.set(account, path, row, { cid: UNKNOWN, rev: row?.rev ?? null });',
        'void row;',
      ),
      mutant(
        'a missed commit is not noticed',
        'mirror/live-events.ts',
        'known.rev < since && since < rev',
        'known.rev > since && since < rev',
      ),
    ],
  },
  sweeps: {
    tests: ['simulation/mirror', 'simulation/from-now', 'e2e/mirror'],
    mutants: [
      mutant(
        'a sweep deletes what was written during the read',
        'mirror/comparer.ts',
        '    if (isNewer(row?.rev, read)) return;\n',
        '',
      ),
      mutant(
        'a read that failed is swept',
        'mirror/repairs.ts',
        'if (error !== undefined) {',
        "if (error !== undefined && read?.stage !== 'comparing') {",
      ),
      mutant(
        'a sweep stops after its first page',
        'mirror/repairs.ts',
        '    if (paths.length === SWEEP) return;\n',
        '',
      ),
      mutant(
        'a large account is cleared only in part',
        'mirror/repairs.ts',
        '    if (found.length === SWEEP) return;\n',
        '',
      ),
    ],
  },
  verification: {
    tests: ['atproto/proof', 'stream/firehose', 'simulation/verify', 'e2e/verify'],
    mutants: [
      mutant(
        'the signature’s promise is not awaited',
        'stream/verify/verifier.ts',
        '!(await keys.hasSigned(signed.did, signature, data, arrivedMs))',
        '!keys.hasSigned(signed.did, signature, data, arrivedMs)',
      ),
      mutant(
        'any record at the path counts as proof',
        'stream/verify/verifier.ts',
        '=== (cid || null);',
        '!== undefined;',
      ),
      mutant(
        'a commit may be of another rev',
        'atproto/proof.ts',
        'commit.did !== did || commit.rev !== rev',
        'commit.did !== did',
      ),
      mutant(
        'an identity event leaves the old key in use',
        'stream/verify/verifier.ts',
        "frame.events[0]?.kind === 'identity'",
        "frame.events[0]?.kind === 'account'",
      ),
    ],
  },
  signing: {
    tests: ['receiver/receiver', 'e2e/webhooks'],
    mutants: [
      mutant('the timestamp is in milliseconds', 'delivery/signing.ts', 'Math.floor(nowMs / 1000)', 'nowMs'),
      mutant(
        'only the first secret signs',
        'delivery/signing.ts',
        'secrets.map((secret)',
        'secrets.slice(0, 1).map((secret)',
      ),
      mutant(
        'the secret is used as text',
        'delivery/signing.ts',
        "secret.slice('whsec_'.length), 'base64'",
        "secret.slice('whsec_'.length)",
      ),
    ],
  },
  scopes: {
    tests: ['e2e/keys', 'e2e/control'],
    mutants: [
      mutant(
        'any key may read',
        'http/auth.ts',
        'actor.key && !actor.key.scopes.includes(access)',
        "actor.key && access !== 'read' && !actor.key.scopes.includes(access)",
      ),
      mutant(
        'a key for one subscription may call routes that name none',
        'http/auth.ts',
        '(await about?.(c, given)) !== own',
        '((await about?.(c, given)) ?? own) !== own',
      ),
      mutant('another site may use the browser’s credentials', 'http/auth.ts', '    refuseCrossSite(c);\n', ''),
    ],
  },
  health: {
    tests: ['simulation/delivery', 'e2e/health', 'e2e/limits'],
    mutants: [
      mutant(
        'a receiver that keeps failing is not reported',
        'object/health/health.ts',
        'else if (pending > 0 && isFailing) {',
        'else if (pending < 0 && isFailing) {',
      ),
      mutant(
        'a queue that hands out nothing is not reported',
        'object/health/health.ts',
        'if (wrong.length === 0) checkQueue',
        'if (wrong.length !== 0) checkQueue',
      ),
      mutant(
        'a stream that is down is reported ten times too late',
        'object/health/stream-health.ts',
        'downMs >= GRACE_MS',
        'downMs >= 10 * GRACE_MS',
      ),
      mutant(
        'a full backlog is only a warning',
        'object/health/health.ts',
        "if (lane.full) problem('full', ",
        'if (lane.full) warn(',
      ),
    ],
  },
};
