import { createConnector } from './connector.ts';

export type { Connector } from './connector.ts';
export type { Env } from './env.ts';
export type { Hooks } from './hooks.ts';
export type { AccountEvent, CommitEvent, EventBatch, IdentityEvent, JetstreamEvent, SyncEvent } from './payloads.ts';
export type { Subscription } from './subscriptions/input.ts';
export { createConnector };

const connector = createConnector();
export const { JetstreamProcessor } = connector;
export default connector;
