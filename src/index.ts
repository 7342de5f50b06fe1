import { createConnector } from './connector.ts';

export type { Connector } from './connector.ts';
export type { Hooks } from './events/hooks.ts';
export type {
  AccountEvent,
  CommitEvent,
  EventBatch,
  IdentityEvent,
  JetstreamEvent,
  LabelEvent,
  SyncEvent,
} from './events/payloads.ts';
export type { Env } from './settings/env.ts';
export type { SubscriptionInput as Subscription } from './subscriptions/schema.ts';
export { createConnector };

const connector = createConnector();
export const { JetstreamProcessor } = connector;
export default connector;
