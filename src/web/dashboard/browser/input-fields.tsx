import type { VNode } from 'preact';

/** The part of JSON Schema that a form can show. The service checks the rest. */
export interface Schema {
  type?: unknown;
  properties?: Record<string, Schema>;
  required?: string[];
  enum?: unknown[];
  default?: unknown;
  description?: string;
  minimum?: number;
  maximum?: number;
}

export function InputFields({ schema }: { schema: Schema }): VNode {
  return (
    <div class="fields">
      {Object.entries(schema.properties ?? {}).map(([name, field]) => (
        <label key={name}>
          {name}
          {controlOf(`input.${name}`, field, !!schema.required?.includes(name) && field.default === undefined)}
          {field.description && <small>{field.description}</small>}
        </label>
      ))}
    </div>
  );
}

function controlOf(name: string, field: Schema, required: boolean): VNode {
  const fallback = isText(field) ? (field.default as string | undefined) : JSON.stringify(field.default);
  const choices = field.enum ?? (field.type === 'boolean' ? [true, false] : undefined);
  if (choices) {
    return (
      <select name={name}>
        {!required && <option value="">{fallback ? `Default: ${fallback}` : 'Not set'}</option>}
        {choices.map((choice) => (
          <option value={JSON.stringify(choice)}>{typeof choice === 'string' ? choice : JSON.stringify(choice)}</option>
        ))}
      </select>
    );
  }
  const shared = { name, required, placeholder: fallback };
  if (isText(field)) return <input {...shared} />;
  if (!isNumber(field)) return <input {...shared} placeholder={fallback ?? 'JSON'} />;
  const step = field.type === 'integer' ? 1 : 'any';
  return <input {...shared} type="number" min={field.minimum} max={field.maximum} step={step} />;
}

/** An empty field is left out, so that the schema's default holds. */
export function readFields(schema: Schema, textOf: (name: string) => string): object {
  const entries = Object.entries(schema.properties ?? {}).flatMap(([name, field]): [string, unknown][] => {
    const text = textOf(`input.${name}`);
    if (text === '') return [];
    return [[name, isText(field) ? text : isNumber(field) ? Number(text) : parseJson(text, `The field "${name}"`)]];
  });
  return Object.fromEntries(entries);
}

export function parseJson(text: string, subject: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`${subject} is not JSON: ${(error as Error).message}. Put a text in double quotes.`);
  }
}

function isText(field: Schema): boolean {
  return field.type === 'string' && !field.enum;
}

function isNumber(field: Schema): boolean {
  return field.type === 'number' || field.type === 'integer';
}
