import { DreyError, messageOf } from '../../core/errors.ts';
import { callAws, physicalIdOf } from './aws.ts';
import type { Framework } from './framework.ts';

interface Throttle {
  /** Requests a second. */
  rateLimit: number;
  burstLimit: number;
}

/** Half of what the default of 800 workers leaves of an account's default concurrency. */
const DEFAULT_THROTTLE: Throttle = { rateLimit: 50, burstLimit: 100 };
const API = 'ApiGatewayRestApi';

/** Of `custom.drey.throttle`. */
export const THROTTLE_SCHEMA: object = {
  anyOf: [
    { const: false },
    {
      type: 'object',
      properties: { rateLimit: { type: 'number', exclusiveMinimum: 0 }, burstLimit: { type: 'integer', minimum: 1 } },
      additionalProperties: false,
    },
  ],
};

/**
 * Limits the rate of requests, since even one with no token invokes the api and so takes concurrency from the workers.
 * It is a call after the deploy: the framework's stage is no resource of the stack, and CloudFormation cannot update it.
 */
export async function throttleApi(framework: Framework): Promise<void> {
  const { custom, provider } = framework.service;
  const given = (custom?.drey as { throttle?: Partial<Throttle> | false } | undefined)?.throttle;
  // An API that the stack does not own may serve others too.
  if (given === false || !provider.compiledCloudFormationTemplate.Resources[API]) return;
  const aws = framework.getProvider('aws');
  try {
    await callAws(framework, 'api-gateway', 'APIGatewayClient', 'UpdateStageCommand', {
      restApiId: await physicalIdOf(framework, API),
      stageName: aws.getApiGatewayStage(),
      patchOperations: Object.entries({ ...DEFAULT_THROTTLE, ...given }).map(([name, value]) => ({
        op: 'replace',
        path: `/*/*/throttling/${name}`,
        value: String(value),
      })),
    });
  } catch (error) {
    throw new DreyError(
      'UNAVAILABLE',
      `The service is deployed, but its API could not be throttled: ${messageOf(error).split('\n', 1)[0]}\n` +
        'Allow cloudformation:DescribeStackResource and apigateway:PATCH and deploy again, or set custom.drey.throttle to false.',
    );
  }
}
