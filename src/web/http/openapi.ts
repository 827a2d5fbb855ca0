import { z } from 'zod';
import { PROBLEM_TYPE } from './problem.ts';
import type { Route } from './route.ts';
import { idSchema, replySchemas } from './schemas.ts';

/** The version of the API, which does not follow the package's. */
const API_VERSION = '1';

const COMMON_STATUSES = {
  400: 'The request is not valid.',
  401: 'The token is missing or wrong.',
  403: 'On "drey dev": the Host or Origin is foreign.',
  500: 'An internal error, or a fault in the deployment.',
  503: 'The cluster does not answer.',
};

export function openApiDocument(routes: Route[], root: string): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const route of routes) (paths[route.path] ??= {})[route.method.toLowerCase()] = operationOf(route);
  const registry = z.registry<{ id: string }>();
  for (const [id, schema] of Object.entries(replySchemas())) registry.add(schema, { id });
  const { schemas } = z.toJSONSchema(registry, { uri: referenceTo });
  return {
    openapi: '3.1.0',
    info: { title: 'Drey', version: API_VERSION, description: 'Starts algorithms, follows them and stops them.' },
    servers: [{ url: root }],
    security: [{ token: [] }],
    paths,
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer', description: '"drey dev" needs none.' } },
      schemas: Object.fromEntries(Object.entries(schemas).map(([name, schema]) => [name, embedded(schema)])),
    },
  };
}

function operationOf({ name, path, summary, query, body, gives, statuses }: Route): object {
  const parameters = [
    ...(path.includes('{id}') ? [{ name: 'id', in: 'path', required: true, schema: jsonSchemaOf(idSchema()) }] : []),
    ...Object.entries<z.ZodType>(query?.shape ?? {}).map(([key, schema]) => ({
      name: key,
      in: 'query',
      schema: jsonSchemaOf(schema),
    })),
  ];
  const success =
    gives === 'page' ? { 'text/html': {} } : { 'application/json': { schema: { $ref: referenceTo(gives) } } };
  const problem = { [PROBLEM_TYPE]: { schema: { $ref: referenceTo('Problem') } } };
  const headers = {
    Location: { description: "The algorithm's URL, relative to this one.", schema: { type: 'string' } },
  };
  const responses = Object.entries({ ...COMMON_STATUSES, ...statuses }).map(([status, description]) => [
    status,
    status === '303'
      ? { description }
      : Number(status) < 400
        ? { description, content: success, ...(body && { headers }) }
        : { description, content: problem },
  ]);
  return {
    operationId: name,
    summary,
    parameters,
    ...(gives === 'page' && { security: [] }),
    ...(body && { requestBody: { required: true, content: { 'application/json': { schema: jsonSchemaOf(body) } } } }),
    responses: Object.fromEntries(responses) as object,
  };
}

function referenceTo(name: string): string {
  return `#/components/schemas/${name}`;
}

function jsonSchemaOf(schema: z.ZodType): object {
  return embedded(z.toJSONSchema(schema));
}

/** A schema inside the document takes its dialect and its address from the document. */
function embedded({ $schema: _dialect, $id: _address, ...schema }: Record<string, unknown>): object {
  return schema;
}
