declare module 'seek-bzip' {
  interface Input {
    readByte(): number;
    read(into: Buffer, at: number, length: number): number;
    seek(position: number): void;
  }
  const bzip: { decode(bytes: Buffer): Buffer; decodeBlock(input: Input, bit: number): Buffer };
  export default bzip;
}
