import { logLine } from './base/console.ts';
import { consume } from './delivery/consumer.ts';
import type { Hooks } from './events/hooks.ts';
import { createApp } from './http/app.ts';
import { Processor } from './object/processor.ts';
import { processorOf } from './object/stub.ts';
import type { Env } from './settings/env.ts';
import { settingsDigest } from './settings/index.ts';

/** A Worker's default export, which also carries the Durable Object class to export beside it. */
export interface Connector {
  fetch(request: Request, env: Env, ctx: ExecutionContext): Response | Promise<Response>;
  queue(batch: MessageBatch, env: Env): Promise<void>;
  scheduled(controller: ScheduledController, env: Env): Promise<void>;
  JetstreamProcessor: new (ctx: DurableObjectState, env: Env) => Processor;
}

/**
 * Builds the Worker, with hooks that subscriptions can pick by name.
 *
 * @example
 * const connector = createConnector({ filters: { commits: (event) => event.kind === 'commit' } });
 * export const { JetstreamProcessor } = connector;
 * export default connector;
 */
export function createConnector(hooks: Hooks = {}): Connector {
  const app = createApp(hooks);
  return {
    fetch: (request, env, ctx) => app.fetch(request, env, ctx),
    queue: (batch, env) => consume(batch, env, hooks),
    async scheduled(_controller, env) {
      // The first call fails if it makes the object restart.
      const { health } = await processorOf(env)
        .snapshot(settingsDigest(env))
        .catch(() => processorOf(env).snapshot());
      const { problems } = health;
      if (problems.length > 0) logLine('error', 'health', problems.join(' '));
    },
    JetstreamProcessor: class JetstreamProcessor extends Processor {
      constructor(ctx: DurableObjectState, env: Env) {
        super(ctx, env, hooks);
      }
    },
  };
}
