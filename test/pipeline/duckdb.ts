import { DuckDBInstance } from '@duckdb/node-api';

const instance = await DuckDBInstance.create(':memory:', {
  autoinstall_known_extensions: 'false',
  autoload_known_extensions: 'false',
  threads: '1',
});
const connection = await instance.connect();
await connection.run("SET TimeZone = 'UTC'");

/** The rows of a statement's result. */
export async function duck(sql: string): Promise<any[]> {
  return (await connection.runAndReadAll(sql)).getRowObjectsJS();
}
