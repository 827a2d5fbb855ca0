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
  addServiceOutputSection(name: string, content: string): void;
}

export interface ServiceDefinition {
  service: string;
  custom?: { drey?: { app?: string; alarmActions?: unknown[] } };
  provider: {
    stage?: string;
    profile?: string;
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
  timeout?: number;
  role?: unknown;
  permissions?: object[];
  environment?: Record<string, unknown>;
  package?: { artifact?: string; individually?: boolean };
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
