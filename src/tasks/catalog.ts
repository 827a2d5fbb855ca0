import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import { DreyError } from '../core/errors.ts';
import type { Kind } from '../core/protocol/kinds.ts';
import { specOf, type TaskSpec } from './define-task.ts';

const LISTED_MAX = 30;

/** The tasks that an app exports, by name. */
export class Catalog {
  private readonly specs = new Map<string, TaskSpec>();
  /** All but the companions, which are not for starting. */
  private readonly exported = new Set<string>();
  private readonly label: string;

  /** `label` names the app in messages. A default export may be an object or an array of definitions. */
  constructor(exports: object, label: string) {
    this.label = label;
    const fallback: unknown = (exports as { default?: unknown }).default;
    const nested = typeof fallback === 'object' && fallback !== null ? Object.entries(fallback) : [];
    const exportedAs = new Map<string, string>();
    for (const [key, value] of [...Object.entries(exports), ...nested]) {
      const spec = specOf(value);
      if (!spec) continue;
      this.exported.add(spec.kind.name);
      for (const one of [spec, ...(spec.companions ?? [])]) {
        const { name } = one.kind;
        if (this.specs.has(name) && this.specs.get(name) !== one) {
          throw new DreyError(
            'INVALID_APP',
            `${label} has two tasks named "${name}": ${exportedAs.get(name)} and ${key}. Give each its own name.`,
          );
        }
        this.specs.set(name, one);
        exportedAs.set(name, key);
      }
    }
    if (this.specs.size === 0) {
      throw new DreyError('INVALID_APP', `${label} exports no task. Export what defineTask returns.`);
    }
  }

  find(name: string): TaskSpec | undefined {
    return this.specs.get(name);
  }

  get(name: string): TaskSpec {
    const spec = this.specs.get(name);
    if (spec) return spec;
    const names = [...this.exported].sort();
    const listed = names.slice(0, LISTED_MAX).join(', ') + (names.length > LISTED_MAX ? ' and more' : '');
    throw new DreyError('UNKNOWN_TASK', `Unknown task ${JSON.stringify(name)}. ${this.label} exports: ${listed}.`);
  }

  kinds(): Kind[] {
    return Array.from(this.specs.values(), ({ kind }) => kind);
  }

  summaries(): { name: string; schema: Record<string, unknown> | null }[] {
    return [...this.exported].sort().map((name) => ({ name, schema: jsonSchemaOf(this.get(name)) }));
  }
}

/** The schema's output, at once unless the schema is asynchronous. Fails with INVALID_INPUT. */
export function validateInput({ schema, kind }: TaskSpec, input: unknown): unknown {
  if (!schema) return input;
  const unwrap = (result: StandardSchemaV1.Result<unknown>): unknown => {
    if (!result.issues) return result.value;
    const problems = result.issues.slice(0, 5).map(describeIssue).join('; ');
    throw new DreyError('INVALID_INPUT', `The input of task "${kind.name}" is not valid. ${problems}`.slice(0, 2000));
  };
  const result = schema['~standard'].validate(input);
  return result instanceof Promise ? result.then(unwrap) : unwrap(result);
}

function describeIssue({ path = [], message }: StandardSchemaV1.Issue): string {
  const place = path.map((step) => String(typeof step === 'object' ? step.key : step)).join('.');
  return place ? `${place}: ${message}` : message;
}

function jsonSchemaOf({ schema }: TaskSpec): Record<string, unknown> | null {
  try {
    const converter = (schema as StandardJSONSchemaV1 | undefined)?.['~standard'].jsonSchema;
    return converter?.input({ target: 'draft-2020-12', libraryOptions: { unrepresentable: 'any' } }) ?? null;
  } catch {
    // Not every schema has a JSON form, and the task runs without one.
    return null;
  }
}
