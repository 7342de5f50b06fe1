import { DurableObject } from 'cloudflare:workers';

/** Takes the connector's place on its storage, to run SQL there. A BLOB travels as `{base64}`. */
export class JetstreamProcessor extends DurableObject {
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
  fetch: async (request, env) =>
    Response.json(await env.JETSTREAM_PROCESSOR.getByName('main').run(await request.json())),
};
