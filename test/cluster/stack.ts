import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, type Tags } from 'yaml';
import { ROOT } from '../tasks/types/tsc.ts';

export const TEMPLATE = join(ROOT, 'cluster', 'template.yml');

interface Resource {
  Type: string;
  Condition?: string;
  DependsOn?: string | string[];
  Properties: Record<string, any>;
}

const customTags: Tags = ['Ref', 'Sub', 'If', 'Equals', 'GetAtt', 'GetAZs', 'Select'].flatMap((name): Tags => [
  { tag: `!${name}`, resolve: (text: string) => ({ call: name, args: [text] }) },
  { tag: `!${name}`, collection: 'seq', resolve: (list) => ({ call: name, args: list.toJSON() }) },
]);

/** The template as CloudFormation would read it with these parameters. A reference to a resource becomes its name. */
export function stackWith(parameters: Record<string, string> = {}) {
  const template = parse(readFileSync(TEMPLATE, 'utf8'), { customTags });
  const given: Record<string, string> = { 'AWS::StackName': 'stack', 'AWS::Region': 'region', ...parameters };
  const lookUp = (name: string): string => given[name] ?? template.Parameters[name]?.Default ?? name;
  const holds = (condition: string): boolean => evaluate(template.Conditions[condition]);

  function evaluate(node: any): any {
    if (node === null || typeof node !== 'object') return node;
    if (Array.isArray(node)) return node.map(evaluate);
    const [first, second, third] = evaluate(node.args ?? []);
    switch (node.call) {
      case 'Ref':
        return lookUp(first);
      case 'Equals':
        return first === second;
      case 'If':
        return holds(first) ? second : third;
      case 'Sub':
        return (first as string).replaceAll(/\$\{(!?)(.*?)}/g, (_, literal, name) =>
          literal ? `\${${name}}` : (second?.[name] ?? lookUp(name)),
        );
      default:
        return Object.fromEntries(Object.entries(node).map(([key, value]) => [key, evaluate(value)]));
    }
  }

  const created = Object.entries<Resource>(evaluate(template.Resources)).filter(
    ([, { Condition }]) => !Condition || holds(Condition),
  );
  const resources = Object.fromEntries(created);
  const machine = resources.MemberTemplate!.Properties.LaunchTemplateData;
  return {
    resources,
    machine,
    userData: machine.UserData['Fn::Base64'] as string,
    outputs: Object.values<{ Description: string; Value: string }>(evaluate(template.Outputs)),
    ofType: (type: string) =>
      created
        .filter(([, { Type }]) => Type === `AWS::EC2::${type}`)
        .map(([name, { Properties }]): Record<string, any> => ({ name, ...Properties })),
  };
}
