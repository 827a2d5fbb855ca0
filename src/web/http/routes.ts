import { dashboardPage } from '../dashboard/page.ts';
import { algorithmRoutes } from './algorithm-routes.ts';
import { openApiDocument } from './openapi.ts';
import type { Route } from './route.ts';

export function createRoutes(): Route[] {
  const routes: Route[] = [
    ...algorithmRoutes(),
    {
      name: 'listTasks',
      method: 'GET',
      path: '/tasks',
      summary: "List the app's tasks",
      gives: 'Tasks',
      statuses: { 200: "Each task's name, and the JSON Schema of its input if it has one." },
      handle: async ({ service }) => ({ body: JSON.stringify(await (await service()).tasks()) }),
    },
    {
      name: 'listWorkers',
      method: 'GET',
      path: '/workers',
      summary: "Read the workers' figures",
      gives: 'Workers',
      statuses: { 200: 'One entry for each process or function that runs tasks.' },
      handle: async ({ service }) => ({ body: JSON.stringify(await (await service()).workers()) }),
    },
    {
      name: 'getHealth',
      method: 'GET',
      path: '/health',
      summary: 'Check that the cluster answers',
      gives: 'Health',
      statuses: { 200: 'It answers.' },
      async handle({ service }) {
        await (await service()).health();
        return { body: '{"status":"ok"}' };
      },
    },
    {
      name: 'getOpenApi',
      method: 'GET',
      path: '/openapi.json',
      summary: "Read the API's description",
      gives: 'OpenApi',
      statuses: { 200: 'An OpenAPI 3.1 document.' },
      handle: ({ root }) => ({ body: JSON.stringify(openApiDocument(routes, root)) }),
    },
    {
      name: 'getHome',
      method: 'GET',
      path: '/',
      summary: 'Show the dashboard',
      gives: 'page',
      statuses: { 200: 'A static page.' },
      handle: ({ root }) => dashboardPage(root),
    },
  ];
  return routes;
}
