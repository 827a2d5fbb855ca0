import { type ErrorCode, LineCounter, parseDocument } from 'yaml';
import { DreyError } from '../../core/errors.ts';
import { readTextFile } from '../text-file.ts';
import { isSection } from './values.ts';

const BYTES_MAX = 65_536;
const ALIASES_MAX = 100;

/** The parser's own messages quote the source, which may hold a secret. */
const CAUSES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'a tab indents the line. Use spaces',
  DUPLICATE_KEY: 'this key is given twice. Keep one',
  BAD_INDENT: 'the indentation is uneven, or a bracket is not closed',
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape. Use single quotes',
  MISSING_CHAR: 'a closing quote, a comma, a colon or a space is missing',
  MULTIPLE_DOCS: 'a second document starts. Keep one',
  RESOURCE_EXHAUSTION: 'it is nested too deeply',
};
const USUAL_CAUSE =
  'check the indentation and any no-break spaces, and put quotes around a value with special characters, such as ${…} in a list';

export async function readYamlFile(path: string): Promise<Record<string, unknown>> {
  const source = await readTextFile(path, { bytesMax: BYTES_MAX, code: 'INVALID_CONFIG' });
  const lineCounter = new LineCounter();
  const document = parseDocument(source, { lineCounter, prettyErrors: false, merge: true, logLevel: 'error' });
  const [fault] = [...document.errors, ...document.warnings];
  if (fault) {
    const { line, col } = lineCounter.linePos(fault.pos[0]);
    throw invalid(`${path}, line ${line}, column ${col} is not valid YAML: ${CAUSES[fault.code] ?? USUAL_CAUSE}.`);
  }
  let content: unknown;
  try {
    content = document.toJS({ maxAliasCount: ALIASES_MAX }) ?? {};
  } catch {
    throw invalid(
      `${path}: an alias names no anchor, or aliases expand over ${ALIASES_MAX} times. Quote a value that opens with *.`,
    );
  }
  if (isSection(content)) return content;
  throw invalid(`${path} must hold keys and values, as in "workers: 4".`);
}

function invalid(message: string): DreyError {
  return new DreyError('INVALID_CONFIG', message);
}
