import { messageOf } from '../../base/errors.ts';
import { within } from '../../base/timer.ts';
import { fromUtf8 } from '../../base/utf8.ts';
import { findHook } from '../../events/hooks.ts';
import type { Sender } from './destination.ts';

export const callFunction: Sender<'function'> = async ({ name }, batch, { hooks, env, timeoutMs }) => {
  try {
    const events = batch.map(({ id, body }) => ({ ...JSON.parse(fromUtf8(body)), id }));
    await within(timeoutMs, Promise.resolve(findHook(hooks.destinations, name)(events, env as never)));
    return { outcome: 'delivered' };
  } catch (error) {
    return { outcome: 'failed', error: `The function "${name}" failed: ${messageOf(error)}` };
  }
};
