import type { Env } from '../settings/env.ts';
import { readSettings } from '../settings/index.ts';
import type { Processor } from './processor.ts';

type Remote<Local> = {
  [Name in keyof Local]: Local[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

export type ProcessorStub = Omit<Remote<Processor>, 'fetch'> & Pick<Fetcher, 'fetch'>;

/** A new stub each time: one that has seen the object restart fails for ever. */
export function processorOf(env: Env): ProcessorStub {
  const objects = env.JETSTREAM_PROCESSOR;
  const locationHint = readSettings(env).LOCATION_HINT;
  return objects.get(objects.idFromName('main'), { locationHint }) as unknown as ProcessorStub;
}
