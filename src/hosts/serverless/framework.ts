import type { LambdaClientConfig } from '@aws-sdk/client-lambda';
import type { Architecture } from './packaging/platform.ts';

/** What the plugin uses of the framework, which ships no types. */
export interface Framework {
  serviceDir: string;
  service: ServiceDefinition;
  processedInput: { commands: string[] };
  classes: { Error: new (message: string, code: string) => Error };
  configSchemaHandler: {
    defineCustomProperties(schema: object): void;
    defineFunctionProperties(provider: string, schema: object): void;
  };
  config: { serverlessPath: string };
  getProvider(name: 'aws'): {
    naming: { getStackName(): string };
    getApiGatewayStage(): string;
    getAwsSdkV3Config(): Promise<LambdaClientConfig>;
  };
  addServiceOutputSection(name: string, content: string): void;
}

export interface ServiceDefinition {
  service: string;
  custom?: { drey?: { app?: string; alarmActions?: unknown[]; external?: string[]; bucket?: boolean } };
  package?: { artifact?: string; patterns?: string[] };
  provider: {
    stage?: string;
    profile?: string;
    runtime?: string;
    architecture?: Architecture;
    iam?: { role?: unknown };
    timeout?: number;
    vpc?: Vpc;
    environment?: Record<string, unknown>;
    compiledCloudFormationTemplate: { Resources: Record<string, Resource> };
  };
  functions: Record<string, FunctionDefinition>;
  resources?: { Resources?: Record<string, Resource> };
}

export interface FunctionDefinition {
  name: string;
  handler: string;
  runtime?: string;
  architecture?: Architecture;
  timeout?: number;
  role?: unknown;
  permissions?: object[];
  /** Overrules the plugin's own finding of whether this is a trigger. */
  dreyTrigger?: boolean;
  recursiveLoop?: string;
  events?: FunctionEvent[];
  environment?: Record<string, unknown>;
  package?: { artifact?: string; individually?: boolean; patterns?: string[] };
}

export interface FunctionEvent {
  sqs?: string | { arn: unknown; functionResponseType?: string };
  schedule?: string | Rule;
  eventBridge?: Rule;
}

interface Rule {
  method?: string;
  roleArn?: unknown;
  input?: unknown;
  inputPath?: unknown;
  inputTransformer?: unknown;
}

export interface Vpc {
  subnetIds?: unknown;
  securityGroupIds?: unknown;
}

export interface Resource {
  Type: string;
  Properties: Record<string, unknown>;
}

export const FUNCTION_KEYS = ['api', 'poller', 'worker', 'terminator'] as const;
export type FunctionKey = (typeof FUNCTION_KEYS)[number];
export type DreyFunctions = Record<FunctionKey, FunctionDefinition>;

export function isDreyFunction(key: string): key is FunctionKey {
  return (FUNCTION_KEYS as readonly string[]).includes(key);
}

export function runsNode({ provider }: ServiceDefinition, { runtime }: FunctionDefinition): boolean {
  return (runtime ?? provider.runtime ?? 'nodejs').startsWith('nodejs');
}
