export type { ElasticsearchConnection } from './connection.ts';
export { fromElasticsearch, type ElasticsearchHit, type FromElasticsearchOptions } from './from-elasticsearch.ts';
export { toElasticsearch, type ElasticsearchAction, type ToElasticsearchOptions } from './to-elasticsearch.ts';
