import { createHash, randomBytes } from 'node:crypto';

export const newSecret = (): string => randomBytes(32).toString('base64url');

/** Such a secret is far too long to guess, so a quick hash is enough. */
export const hashOf = (secret: string): string => createHash('sha256').update(secret).digest('base64url');
