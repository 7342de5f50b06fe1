import { cpSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import biome from '../../biome.json';
import { launch, tempDir } from '../support/process.ts';

test('every folder of the source is a layer', () => {
  const folders = readdirSync('src').filter((name) => !name.includes('.'));
  const layers = biome.overrides.map(({ includes }) => includes[0].split('/')[1]);
  expect(layers).toEqual(expect.arrayContaining(folders));
});

test('the linter refuses an import that points up or makes a circle, and no other', async () => {
  using dir = tempDir();
  const imports = {
    'src/base/up.ts': '../outbox/down.ts',
    'src/delivery/chat/up.ts': '../../http/end.ts',
    'src/object/top.ts': '../index.ts',
    'src/outbox/down.ts': '../base/end.ts',
    'src/stream/a.ts': './b.ts',
    'src/stream/b.ts': './a.ts',
  };
  for (const [file, target] of Object.entries(imports)) {
    mkdirSync(dirname(join(dir.path, file)), { recursive: true });
    writeFileSync(join(dir.path, file), `import type { A as B } from '${target}';\nexport type A = B[];\n`);
  }
  cpSync('biome.json', join(dir.path, 'biome.json'));
  const args = ['lint', '--vcs-enabled=false', '--reporter=github', 'src'];
  const { stdout } = await launch(resolve('node_modules/.bin/biome'), args, { cwd: dir.path }).done;
  const refused = Array.from(stdout.matchAll(/Import\w+,file=.*?(src[^,]+)/g), ([, file]) => file);
  expect(refused.toSorted()).toEqual(Object.keys(imports).filter((file) => !file.includes('down')));
});
