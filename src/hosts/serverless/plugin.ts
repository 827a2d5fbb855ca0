import { DreyError, isDreyError } from '../../core/errors.ts';
import { emptyBucket } from './bucket.ts';
import { checkService } from './check-service.ts';
import { configure } from './configure.ts';
import { findTriggers } from './find-triggers.ts';
import type { Framework, FunctionDefinition } from './framework.ts';
import { confineToEmulator, LOCAL_STAGE, localApiId, localApiUrl } from './local-stage.ts';
import { packageFunctions } from './package-functions.ts';
import { checkSettings } from './check-settings.ts';
import { THROTTLE_SCHEMA, throttleApi } from './throttle.ts';

/** The plugin that serverless.yml lists as `drey/serverless`. Only the framework calls it. */
export class DreyPlugin {
  readonly hooks: Record<string, () => void | Promise<void>>;
  readonly #framework: Framework;
  readonly #options: Record<string, unknown>;
  readonly #warn: (message: string) => void;
  #localEndpoint: string | undefined;
  #triggers: string[] = [];
  #bundled: FunctionDefinition[] = [];

  constructor(framework: object, options: Record<string, unknown>, tools?: { log: { warning(text: string): void } }) {
    this.#warn = (message) => tools?.log.warning(message);
    this.#framework = framework as Framework;
    this.#options = options;
    const schemas = this.#framework.configSchemaHandler;
    const drey = {
      type: 'object',
      properties: {
        app: { type: 'string' },
        alarmActions: { type: 'array' },
        bucket: { type: 'boolean' },
        throttle: THROTTLE_SCHEMA,
        external: { type: 'array', items: { type: 'string' } },
      },
      additionalProperties: false,
    };
    schemas.defineCustomProperties({ properties: { drey } });
    schemas.defineFunctionProperties('aws', {
      properties: { permissions: { type: 'array', items: { type: 'object' } }, dreyTrigger: { type: 'boolean' } },
    });
    // Here and not in a hook, since variables such as ${ssm:…} call AWS before the first one.
    try {
      this.#confineLocalStage();
    } catch (error) {
      this.#refuse(error);
    }

    this.hooks = {
      initialize: () => this.#configure().catch((error: unknown) => this.#refuse(error)),
      'before:package:createDeploymentArtifacts': () => this.#bundle().catch((error: unknown) => this.#refuse(error)),
      'after:package:createDeploymentArtifacts': () => this.#forgetArtifactPaths(),
      'before:package:finalize': () => this.#fixLocalApiId(),
      'after:deploy:deploy': () => this.#finishDeploy().catch((error: unknown) => this.#refuse(error)),
      'before:remove:remove': () => emptyBucket(this.#framework).catch((error: unknown) => this.#refuse(error)),
      'after:aws:info:displayEndpoints': () => this.#showLocalUrl(),
    };
  }

  #confineLocalStage(): void {
    const { provider } = this.#framework.service;
    if ((this.#options.stage ?? provider.stage) !== LOCAL_STAGE) return;
    this.#localEndpoint = confineToEmulator(process.env);
    delete provider.profile;
    delete this.#options['aws-profile'];
  }

  async #configure(): Promise<void> {
    const command = this.#framework.processedInput.commands.join(' ');
    if (command === 'deploy function') {
      throw new DreyError(
        'INVALID_ARGUMENT',
        'The functions share an app and its settings, so they are deployed together. Run: serverless deploy',
      );
    }
    const isPackaging = command === 'package' || (command === 'deploy' && !this.#options.package);
    if (!isPackaging) return;
    this.#triggers = await findTriggers(this.#framework);
    checkSettings(this.#framework.service, this.#triggers, this.#warn);
    await configure(this.#framework, this.#triggers, this.#localEndpoint !== undefined);
  }

  async #bundle(): Promise<void> {
    this.#bundled = await packageFunctions(
      this.#framework,
      this.#triggers,
      this.#localEndpoint !== undefined,
      this.#warn,
    );
  }

  /** The paths kept the framework from making zips. With none, it finds ours by name, also where --package moves them. */
  #forgetArtifactPaths(): void {
    for (const definition of this.#bundled) delete definition.package?.artifact;
  }

  async #finishDeploy(): Promise<void> {
    if (!this.#localEndpoint) await throttleApi(this.#framework);
    await checkService(this.#framework, this.#warn);
  }

  #fixLocalApiId(): void {
    const { provider, service } = this.#framework.service;
    const api = provider.compiledCloudFormationTemplate.Resources.ApiGatewayRestApi;
    if (!this.#localEndpoint || !api) return;
    const tags = (api.Properties.Tags ?? []) as object[];
    api.Properties.Tags = [...tags, { Key: '_custom_id_', Value: localApiId(service) }];
  }

  /** The endpoint that the framework prints has a host name that does not exist. */
  #showLocalUrl(): void {
    if (!this.#localEndpoint) return;
    const url = localApiUrl(this.#localEndpoint, this.#framework.service.service);
    this.#framework.addServiceOutputSection('local url', url);
  }

  /** The framework prints its own kind of error without a stack. */
  #refuse(error: unknown): never {
    throw isDreyError(error) ? new this.#framework.classes.Error(error.message, `DREY_${error.code}`) : error;
  }
}
