import type { z } from 'zod';
import { dig, listOf } from '../base/json.ts';
import { jsonSchemaOf } from '../base/json-schema.ts';
import { refusal, WEBHOOKS } from './answers.ts';
import type { Route } from './route.ts';

const json = (schema: z.ZodType) => ({ 'application/json': { schema: jsonSchemaOf(schema) } });

function parametersOf({ path, query }: Route): object[] {
  const described = query && jsonSchemaOf(query);
  return [
    ...Array.from(path.matchAll(/:(\w+)/g), ([, name]) => ({
      name,
      in: 'path',
      required: true,
      schema: { type: 'string' },
    })),
    ...Object.entries(dig(described, 'properties') ?? {}).map(([name, schema]) => ({
      name,
      in: 'query',
      required: listOf(dig(described, 'required')).includes(name),
      schema,
    })),
  ];
}

function operationOf(route: Route): object {
  const { method, path, summary, access, body = route.textBody, answers = {} } = route;
  const responses = Object.entries(answers).map(([status, answer]) => {
    const content = typeof answer === 'string' ? { [answer]: {} } : answer && json(answer);
    return [
      status,
      { description: Number(status) < 400 ? 'It is done.' : 'It is not.', content: content ?? undefined },
    ];
  });
  return {
    operationId: `${method.toLowerCase()}${path.replace(/\W+(\w?)/g, (_, letter) => letter.toUpperCase())}`,
    summary,
    description:
      access === 'public'
        ? 'Public.'
        : access === 'admin'
          ? 'For admins, and no key.'
          : `For admins, and keys with the scope \`${access}\`.`,
    security: access === 'public' ? [] : [{ bearer: access === 'admin' ? [] : [access] }, { basic: [] }],
    parameters: parametersOf(route),
    requestBody: body && { required: !body.safeParse({}).success, content: json(body) },
    responses: { ...Object.fromEntries(responses), default: { $ref: '#/components/responses/refusal' } },
  };
}

/** Made from the routes' own declarations, and so from the schemas that check requests. */
export function openApi(routes: Route[], origin: string): object {
  const byPath = Map.groupBy(
    routes.filter(({ summary }) => summary),
    ({ path }) => path.replace(/:(\w+)/g, '{$1}'),
  );
  const paths = Array.from(byPath, ([path, group]) => [
    path,
    Object.fromEntries(group.map((route) => [route.method.toLowerCase(), operationOf(route)])),
  ]);
  const webhooks = Object.entries(WEBHOOKS).map(([name, [summary, schema]]) => [
    name,
    {
      post: {
        summary,
        security: [],
        requestBody: { required: true, content: json(schema) },
        responses: { '2XX': { description: 'Delivered.' } },
      },
    },
  ]);
  return {
    openapi: '3.1.0',
    info: { title: 'jetbridge', version: '1', description: 'AT Protocol events, delivered as webhooks.' },
    servers: [{ url: origin }],
    paths: Object.fromEntries(paths),
    webhooks: Object.fromEntries(webhooks),
    components: {
      responses: { refusal: { description: 'A refusal, whose message names the cause.', content: json(refusal) } },
      securitySchemes: {
        bearer: { type: 'http', scheme: 'bearer', description: 'ADMIN_TOKEN, or an API key.' },
        basic: { type: 'http', scheme: 'basic', description: 'The user admin, with ADMIN_TOKEN as the password.' },
      },
    },
  };
}
