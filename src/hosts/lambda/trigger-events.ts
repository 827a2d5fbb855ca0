/** One message of an SQS event. */
export interface SqsRecord {
  eventSource: 'aws:sqs';
  eventSourceARN: string;
  messageId: string;
  body: string;
  attributes: Record<string, string>;
  messageAttributes: Record<string, { dataType: string; stringValue?: string; binaryValue?: string }>;
}

/** One change to an object. Its `key` is URL-encoded, with `+` for a space. */
export interface S3Record {
  eventSource: 'aws:s3';
  eventName: string;
  eventTime: string;
  s3: {
    bucket: { name: string };
    object: { key: string; size?: number; eTag?: string; versionId?: string | null; sequencer?: string };
  };
}

/** The event of a schedule or of an EventBridge rule. */
export interface EventBridgeRecord<Detail = unknown> {
  id: string;
  source: string;
  'detail-type': string;
  time: string;
  resources: string[];
  detail: Detail;
}

export type TriggerRecord = SqsRecord | S3Record | EventBridgeRecord;

/** A record, and what tells it from all others. */
export interface Delivery {
  record: unknown;
  /** The same each time that the record is delivered. It holds none of the payload, so it can be logged. */
  identity: string[];
  /** Only for a message from SQS. */
  messageId?: string;
}

/** Returns the records of an event that should start an algorithm, or undefined for an event of no known kind. */
export function deliveriesOf(event: unknown): Delivery[] | undefined {
  if (isS3Test(event)) return [];
  const { Records } = (event ?? {}) as { Records?: unknown };
  if (!Array.isArray(Records)) {
    const delivery = fromEventBridge(event);
    return delivery && [delivery];
  }
  const deliveries = Records.map((record: unknown) => fromSqs(record) ?? fromS3(record));
  if (!deliveries.every((delivery) => delivery !== undefined)) return undefined;
  return deliveries.filter(({ record }) => !isQueuedS3Test(record));
}

function fromSqs(record: unknown): Delivery | undefined {
  const { eventSource, eventSourceARN = '', messageId } = (record ?? {}) as Partial<SqsRecord>;
  if (eventSource !== 'aws:sqs' || !messageId) return undefined;
  return { record, identity: ['sqs', eventSourceARN, messageId], messageId };
}

function fromS3(record: unknown): Delivery | undefined {
  const { eventSource, eventName = '', eventTime = '', s3 } = (record ?? {}) as Partial<S3Record>;
  if (eventSource !== 'aws:s3' || !s3?.bucket?.name || !s3.object?.key) return undefined;
  // Only writes and deletes have a sequencer. LocalStack's never changes, so there the tag tells two uploads apart.
  const { key, versionId, sequencer = eventTime, eTag = '' } = s3.object;
  return { record, identity: ['s3', s3.bucket.name, key, eventName, versionId ?? '', sequencer, eTag] };
}

function fromEventBridge(record: unknown): Delivery | undefined {
  const { id, source, 'detail-type': type, time, resources } = (record ?? {}) as Partial<EventBridgeRecord>;
  if (typeof source !== 'string' || typeof type !== 'string') return undefined;
  const rule = resources?.[0];
  // A rule that fires twice for one time gives each event an id of its own.
  if (source.startsWith('aws.') && type === 'Scheduled Event' && rule && time) {
    return { record, identity: ['schedule', rule, time] };
  }
  return id ? { record, identity: ['event', id] } : undefined;
}

/** S3 sends this when a notification is set up. */
function isS3Test(event: unknown): boolean {
  return (event as { Event?: unknown } | null | undefined)?.Event === 's3:TestEvent';
}

function isQueuedS3Test(record: unknown): boolean {
  const { body } = record as Partial<SqsRecord>;
  try {
    return body !== undefined && body.includes('s3:TestEvent') && isS3Test(JSON.parse(body));
  } catch {
    return false;
  }
}
