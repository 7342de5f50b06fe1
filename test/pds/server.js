import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { Server } from 'node:net';

/** Runs the PLC server, the PDS or a labeler in a process of its own: `server.js plc|pds|labeler <options as JSON>`. */

// All would listen on every interface.
const { listen } = Server.prototype;
Server.prototype.listen = function (port) {
  return listen.call(this, port.port ?? port, '127.0.0.1');
};

/** This release writes keys in a form that today's spec has replaced. */
function withMultikeys(document, { verificationMethods }) {
  const verificationMethod = Object.entries(verificationMethods).map(([name, key]) => ({
    id: `${document.id}#${name}`,
    type: 'Multikey',
    controller: document.id,
    publicKeyMultibase: key.slice('did:key:'.length),
  }));
  return { ...document, verificationMethod };
}

async function startPlc({ port }) {
  const { Database, PlcServer } = await import('@did-plc/server');
  const { app } = PlcServer.create({ db: Database.mock(), port });
  const { json } = app.response;
  app.response.json = async function (body) {
    if (!body?.verificationMethod) return json.call(this, body);
    const data = await fetch(`http://127.0.0.1:${port}/${body.id}/data`);
    return json.call(this, withMultikeys(body, await data.json()));
  };
  const { send } = app.response;
  app.response.send = function (body) {
    return typeof body === 'string' && body.includes('VerificationKey2019')
      ? this.json(JSON.parse(body))
      : send.call(this, body);
  };
  await once(app.listen(port), 'listening');
}

async function startPds({ outside, ...env }) {
  const realFetch = fetch;
  globalThis.fetch = (input, init) => {
    const { hostname, pathname, search } = new URL(input.url ?? input);
    const isLoopback = ['localhost', '127.0.0.1'].includes(hostname);
    return isLoopback ? realFetch(input, init) : realFetch(`${outside}/${hostname}${pathname}${search}`);
  };
  const { PDS, readEnv } = await import('@atproto/pds');
  const { Secp256k1Keypair } = await import('@atproto/crypto');
  const pds = await PDS.fromEnv({ ...readEnv(), ...env });
  const { plcClient, plcRotationKey, actorStore, accountManager } = pds.ctx;
  // A client refreshes a token that has under ten seconds left, so each use of a grant does.
  pds.ctx.oauthProvider.tokenManager.tokenMaxAge = 9000;
  const paths = [];
  (await pds.start()).prependListener(
    'request',
    ({ url, headers }) => headers['user-agent'] === 'jetbridge' && paths.push(url),
  );
  process.on('message', async (did) => {
    if (did === 'revoke') return process.send((await accountManager.db.db.deleteFrom('token').execute()).length);
    if (!did.startsWith('did:')) return process.send(paths.filter((path) => path.includes(did)).length);
    // No route rotates a signing key.
    const key = await Secp256k1Keypair.create({ exportable: true });
    await plcClient.updateAtprotoKey(did, plcRotationKey, key.did());
    writeFileSync((await actorStore.getLocation(did)).keyLocation, await key.export());
    process.send('rotated');
  });
}

async function startLabeler({ port, ...options }) {
  const { LabelerServer } = await import('@skyware/labeler');
  const labeler = new LabelerServer(options);
  await labeler.app.listen({ port, host: '127.0.0.1' });
  process.on('message', async (label) => process.send(await labeler.createLabel(label)));
}

const [role, options] = process.argv.slice(2);
await { plc: startPlc, pds: startPds, labeler: startLabeler }[role](JSON.parse(options));
process.on('disconnect', () => process.exit());
process.send('ready');
