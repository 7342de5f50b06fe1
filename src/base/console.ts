/** One line of JSON in the Worker's log, which has other readers than the admin: no secrets, and no answers. */
export function logLine(level: 'debug' | 'info' | 'warn' | 'error', type: string, message: string, more = {}): void {
  // `wrangler dev` hides `console.debug`.
  console[level === 'debug' ? 'log' : level](JSON.stringify({ level, type, message, ...more }));
}
