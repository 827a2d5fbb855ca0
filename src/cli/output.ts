const writeStdout = process.stdout.write.bind(process.stdout);

// Control characters but for tab and line feed, and the marks that reorder a line.
const UNPRINTABLE = /(?![\t\n])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

/** One long cell must not pad every row of a table to its length. */
const CELL_WIDTH_MAX = 300;

let hasLostOutput = false;
let isClosed = false;

/** Keeps stdout for results: what anything else writes there, such as an app as it loads, goes to stderr. */
export function reserveStdout(): void {
  process.stdout.write = process.stderr.write.bind(process.stderr);
  process.stdout.on('error', noteLostOutput);
  // With stderr gone there is nowhere left to complain.
  process.stderr.on('error', () => {});
}

/** One line or more on stdout. Control characters become JSON escapes, so printed JSON keeps its value. */
export function printResult(text: string): void {
  writeStdout(`${printable(text)}\n`);
}

/** Prints lines as they come, no faster than stdout takes them, and until it is closed. */
export async function printResults(lines: AsyncIterable<string>): Promise<void> {
  for await (const line of lines) {
    if (isClosed) return;
    if (!writeStdout(`${printable(line)}\n`)) await new Promise((resolve) => writeStdout('', resolve));
  }
}

/** One line or more on stderr. */
export function printNote(text: string): void {
  process.stderr.write(`${printable(text)}\n`);
}

/** Makes a user's text safe to print within one line or one table cell. */
export function inline(text: string): string {
  return printable(text).replaceAll('\n', '\\n').replaceAll('\t', '\\t');
}

/** Waits for pipes to take all that was printed, since `process.exit` would cut it short. Returns whether they did. */
export async function flush(): Promise<boolean> {
  await new Promise((resolve) => writeStdout('', resolve));
  // A stream reports its error a tick after the write's callback.
  await new Promise((resolve) => setImmediate(resolve));
  await new Promise((resolve) => process.stderr.write('', resolve));
  return !hasLostOutput;
}

function noteLostOutput(error: NodeJS.ErrnoException): void {
  isClosed = true;
  // A reader such as head closes the pipe once it has what it wants.
  if (error.code === 'EPIPE' || hasLostOutput) return;
  hasLostOutput = true;
  printNote(`Cannot write the result: ${error.message}`);
}

function printable(text: string): string {
  return text.replace(UNPRINTABLE, escapeCharacter);
}

function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

type Cell<Row> = (row: Row) => string;

/** Aligned columns under their headings. */
export function table<Row>(cellsByHeading: Record<string, Cell<Row>> | [string, Cell<Row>][], rows: Row[]): string {
  const columns = (Array.isArray(cellsByHeading) ? cellsByHeading : Object.entries(cellsByHeading)).map(
    ([heading, cellOf]) => {
      const cells = [heading, ...rows.map(cellOf)];
      const width = cells.reduce((widest, cell) => Math.max(widest, Math.min(cell.length, CELL_WIDTH_MAX)), 0);
      return cells.map((cell) => cell.padEnd(width));
    },
  );
  const lineAt = (row: number): string => columns.map((cells) => cells[row]).join('  ');
  return Array.from({ length: rows.length + 1 }, (_, row) => lineAt(row).trimEnd()).join('\n');
}
