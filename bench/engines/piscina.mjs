// What a Piscina thread runs for the shape `bytes`.
export default (bytes) => bytes.toReversed();
