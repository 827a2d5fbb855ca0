import { apiHandler } from 'drey/lambda';

export const handler = apiHandler();
