type ArrayClass = { new (buffer: ArrayBuffer): ArrayBufferView; BYTES_PER_ELEMENT: number };

/** Each is tagged with its name. Elements are little-endian, as on every machine that Lambda has. */
const ARRAYS = new Map(
  'Int8 Uint8Clamped Int16 Uint16 Int32 Uint32 Float16 Float32 Float64 BigInt64 BigUint64'
    .split(' ')
    .map((type) => [`${type}Array`, Reflect.get(globalThis, `${type}Array`) as ArrayClass | undefined]),
);

/** The tag of a class, if that holds bytes. */
export function binaryTagOf(className: string): string | undefined {
  if (className === 'Uint8Array') return 'bytes';
  return className === 'ArrayBuffer' || ARRAYS.has(className) ? className : undefined;
}

/** A view, and not a copy. */
export function bytesOf(value: ArrayBuffer | ArrayBufferView): Buffer {
  return ArrayBuffer.isView(value) ? Buffer.from(value.buffer, value.byteOffset, value.byteLength) : Buffer.from(value);
}

/** A value with memory of its own. Undefined if the tag is of no such class, or the bytes are not whole elements. */
export function fromBytes(tag: string, bytes: Uint8Array): ArrayBuffer | ArrayBufferView | undefined {
  if (tag === 'buffer') return Buffer.from(bytes);
  if (tag === 'bytes') return new Uint8Array(bytes);
  if (tag === 'ArrayBuffer') return new Uint8Array(bytes).buffer;
  const Class = ARRAYS.get(tag);
  return Class && bytes.length % Class.BYTES_PER_ELEMENT === 0 ? new Class(new Uint8Array(bytes).buffer) : undefined;
}
