import { DurableObject } from 'cloudflare:workers';

/** Takes the connector's place on its storage, to run SQL or put a key there. A BLOB travels as `{base64}`. */
export class JetstreamProcessor extends DurableObject {
  put(key, value) {
    return this.ctx.storage.put(key, value);
  }

  run(statements) {
    const stored = (value) => (value?.base64 === undefined ? value : Uint8Array.fromBase64(value.base64));
    const shown = (value) => (value instanceof ArrayBuffer ? { base64: new Uint8Array(value).toBase64() } : value);
    return statements.map(([query, ...values]) =>
      [...this.ctx.storage.sql.exec(query, ...values.map(stored)).raw()].map((row) => row.map(shown)),
    );
  }
}

export default {
  scheduled() {},
  async fetch(request, env) {
    const method = new URL(request.url).pathname.slice(1);
    return Response.json((await env.JETSTREAM_PROCESSOR.getByName('main')[method](...(await request.json()))) ?? null);
  },
};
