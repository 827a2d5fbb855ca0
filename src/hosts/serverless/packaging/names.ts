import { parse, type AnyNode } from 'acorn';
import { ancestor } from 'acorn-walk';

/** The functions in which esbuild wraps a whole module. */
const MODULE_WRAPPERS = new Set(['__esm', '__commonJS']);

/**
 * esbuild keeps the names of functions and classes by calls to its `__name`. One inside a function breaks that function's
 * text wherever else it is run, as by `page.evaluate`. This blanks those calls, and moves nothing, for the source map's sake.
 */
export function withoutInnerNameCalls(bundle: string): string {
  const blanks: [start: number, end: number][] = [];
  ancestor(parse(bundle, { ecmaVersion: 'latest', sourceType: 'module' }), {
    CallExpression(call, _state, ancestors) {
      const [subject, name] = call.arguments;
      if (!isCallTo(call, (callee) => callee === '__name') || !subject || name?.type !== 'Literal') return;
      if (!isInFunction(ancestors) && !(subject.type === 'ThisExpression' && classNameOf(ancestors) === name.value))
        return;
      blanks.push([call.callee.start, call.callee.end], [bundle.lastIndexOf(',', name.start), name.end]);
    },
  });
  let [text, at] = ['', 0];
  for (const [start, end] of blanks.sort(([a], [b]) => a - b)) {
    text += bundle.slice(at, start) + bundle.slice(start, end).replaceAll(/./g, ' ');
    at = end;
  }
  return text + bundle.slice(at);
}

function isInFunction(ancestors: AnyNode[]): boolean {
  // A wrapped module is the method in `__esm({ "path"() { … } })`.
  return ancestors.some(
    (node, index) =>
      node.type.includes('Function') && !isCallTo(ancestors[index - 3], (callee) => MODULE_WRAPPERS.has(callee)),
  );
}

/** The name that the innermost class has with no help. */
function classNameOf(ancestors: AnyNode[]): string | undefined {
  const index = ancestors.findLastIndex(({ type }) => type === 'ClassExpression' || type === 'ClassDeclaration');
  const [parent, node] = [ancestors[index - 1], ancestors[index]];
  const id = (node && 'id' in node && node.id) || (parent?.type === 'VariableDeclarator' && parent.id);
  return id && id.type === 'Identifier' ? id.name : undefined;
}

function isCallTo(node: AnyNode | undefined, matches: (callee: string) => boolean): boolean {
  const callee = node?.type === 'CallExpression' ? node.callee : undefined;
  return callee?.type === 'Identifier' && matches(callee.name);
}
