import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { call } from './api.ts';
import { InputFields, parseJson, readFields, type Schema } from './input-fields.tsx';

interface Task {
  name: string;
  schema: Schema | null;
}

export function StartForm({ onStart }: { onStart: () => void }): VNode {
  const [tasks, setTasks] = useState<Task[]>([]);
  const [chosen, setChosen] = useState<string>();
  const [asJson, setAsJson] = useState(false);
  const [isBusy, setBusy] = useState(false);
  const [outcome, setOutcome] = useState({ text: '', isError: false });
  const fail = (error: Error): void => setOutcome({ text: error.message, isError: true });
  const load = (): void => void call<Task[]>('GET', 'tasks').then(setTasks, fail);
  useEffect(() => {
    load();
    // The user may have edited the app while the window was out of focus.
    addEventListener('focus', load);
    return () => removeEventListener('focus', load);
  }, []);
  const task = tasks.find(({ name }) => name === chosen) ?? tasks.find(({ schema }) => schema) ?? tasks[0];
  const formSchema = task?.schema?.properties ? task.schema : undefined;

  async function start(data: FormData): Promise<void> {
    const textOf = (name: string): string => (data.get(name) as string | null) ?? '';
    const json = textOf('json').trim() || 'null';
    const input = formSchema && !asJson ? readFields(formSchema, textOf) : parseJson(json, 'The input');
    const [id, copies] = [textOf('id').trim(), Number(textOf('copies'))];
    for (let copy = 1; copy <= copies; copy++) {
      const named = id && { id: copies > 1 ? `${id}-${copy}` : id };
      await call('POST', 'algorithms', { task: task?.name, input, priority: Number(textOf('priority')), ...named });
    }
    setOutcome({ text: `Sent ${copies > 1 ? `${copies} × ` : ''}${task?.name}.`, isError: false });
  }

  function submit(event: Event): void {
    event.preventDefault();
    if (isBusy) return;
    setBusy(true);
    void start(new FormData(event.target as HTMLFormElement))
      .catch(fail)
      .then(() => {
        setBusy(false);
        onStart();
      });
  }

  return (
    <form class="card" onSubmit={submit} autocomplete="off">
      <h2>Start an algorithm</h2>
      <label>
        Task
        <select name="task" required value={task?.name} onChange={(event) => setChosen(event.currentTarget.value)}>
          {tasks.map(({ name }) => (
            <option key={name} value={name}>
              {name}
            </option>
          ))}
        </select>
      </label>
      <fieldset key={task?.name}>
        <legend>Input</legend>
        {formSchema && !asJson ? (
          <InputFields schema={formSchema} />
        ) : (
          <textarea name="json" aria-label="Input as JSON" rows={4} placeholder="null" spellcheck={false} />
        )}
        {formSchema && (
          <label class="check">
            <input type="checkbox" checked={asJson} onChange={() => setAsJson(!asJson)} /> Write JSON
          </label>
        )}
      </fieldset>
      <label>
        Id <input name="id" placeholder="Generated" />
      </label>
      <div class="fields">
        <label>
          Priority <input name="priority" type="number" min={0} defaultValue="1" required />
        </label>
        <label>
          Copies <input name="copies" type="number" min={1} max={100} defaultValue="1" required />
        </label>
      </div>
      <button class="primary" aria-disabled={isBusy}>
        Start
      </button>
      <p role="status" class={outcome.isError ? 'error' : 'muted'}>
        {outcome.text}
      </p>
    </form>
  );
}
