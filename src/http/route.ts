import type { Context } from 'hono';
import type { App } from './context.ts';

type Method = 'GET' | 'PUT' | 'POST' | 'DELETE';

interface Facts {
  /** `tap`: the admin, or whoever has Tap's password. */
  access: 'public' | 'admin' | 'tap';
  /** Its line in the answer of `GET /`. */
  listed?: string;
}

export interface Route extends Facts {
  method: Method;
  path: string;
  handle(c: Context<App>): Response | Promise<Response>;
}

/** All that there is to say of a route is said here, beside its handler. */
export function route<Path extends string>(
  method: Method,
  path: Path,
  facts: Facts,
  handle: (c: Context<App, Path>) => Response | Promise<Response>,
): Route {
  return { method, path, ...facts, handle };
}
