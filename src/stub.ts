import type { Env } from './env.ts';
import type { Processor } from './processor.ts';

type Remote<Local> = {
  [Name in keyof Local]: Local[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

export type ProcessorStub = Omit<Remote<Processor>, 'fetch'> & Pick<Fetcher, 'fetch'>;

/** A new stub each time: one that has seen the object restart fails for ever. */
export const processorOf = (env: Env): ProcessorStub =>
  env.JETSTREAM_PROCESSOR.get(env.JETSTREAM_PROCESSOR.idFromName('main')) as unknown as ProcessorStub;
