import { z } from 'zod';

/** A list's items and a word's choices are checked in a second step, which zod's description of an input leaves out. */
const hints = new WeakMap<object, () => object>();

export function jsonSchemaOf(schema: z.ZodType, io: 'input' | 'output' = 'input'): Record<string, unknown> {
  const { $schema: _, ...described } = z.toJSONSchema(schema, {
    io,
    unrepresentable: 'any',
    override: ({ zodSchema, jsonSchema }) => Object.assign(jsonSchema, hints.get(zodSchema)?.()),
  });
  return described;
}

export function hinted<Schema extends z.ZodType>(schema: Schema, hint: () => object): Schema {
  hints.set(schema, hint);
  return schema;
}
