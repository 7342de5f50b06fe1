/** What `GET /` lists: jethook's routes by path, as it did, and the rest by method and path. */
export const ENDPOINTS = {
  '/stats': 'Counters, as JSON',
  '/stats/html': 'The dashboard',
  '/status': 'The state of the connection',
  '/health': '200, or 503 with the reasons',
  '/metrics': 'Prometheus metrics',
  'POST /reset': 'Zero the counters (admin)',
  'POST /reconnect': 'Reconnect from the cursor (admin)',
  'POST /pause': 'Stop reading (admin)',
  'POST /resume': 'Resume reading (admin)',
  'POST /cursor': 'Move the cursor (admin)',
  '/subscriptions': 'List, and by id read, put, delete, test, pause and resume (admin)',
  '/dead-letters': 'List, replay and delete (admin)',
  '/lexicons': 'List, and by NSID read, put and delete (admin)',
  '/backfills': 'List and start, and by id read and cancel (admin)',
  '/log': 'Recent connections, gaps, failures and admin actions (admin)',
  '/tail': 'A WebSocket of matched events (admin)',
};
