import { AsyncLocalStorage } from 'node:async_hooks';

/** Who is behind a request. */
export interface Actor {
  name: string;
  /** Set for an API key, which may do only this much. */
  key?: { scopes: string[]; subscription: string | null };
}

/** In the object: who asked for what is now being done. */
export const acting = new AsyncLocalStorage<Actor | undefined>();
