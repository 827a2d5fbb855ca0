export { fromSql, type SqlParameter } from './from-sql.ts';
