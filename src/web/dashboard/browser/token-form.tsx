import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';

export function TokenForm({ problem, onToken }: { problem: string; onToken: (token: string) => void }): VNode {
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => field.current!.focus(), []);
  function submit(event: Event): void {
    event.preventDefault();
    onToken(field.current!.value.trim());
  }
  return (
    <form class="card token" onSubmit={submit}>
      <h2>Sign in</h2>
      <p class="muted">Give this deployment's DREY_API_TOKEN. It is kept until you close the tab.</p>
      <label>
        Token <input ref={field} type="password" required pattern="[ -~]+" title="Printable ASCII" />
      </label>
      <button class="primary">Sign in</button>
      <p role="alert" class="error">
        {problem}
      </p>
    </form>
  );
}
