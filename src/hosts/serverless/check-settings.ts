import { DreyError } from '../../core/errors.ts';
import { isDreyFunction, runsNode, type ServiceDefinition } from './framework.ts';

/** Refuses settings that would have no effect. */
export function checkSettings(service: ServiceDefinition): void {
  const refuse = (message: string): never => {
    throw new DreyError('INVALID_CONFIG', message);
  };
  const functions = Object.entries(service.functions);
  if (service.package?.artifact) {
    refuse('Each function has an artifact of its own. Move package.artifact under the functions that it is for.');
  }
  for (const [key, definition] of functions) {
    if (isDreyFunction(key) && !runsNode(service, definition)) {
      refuse(`The function ${key} needs Node. Set its runtime to one such as nodejs24.x.`);
    }
    if (!definition.permissions?.length) continue;
    if (definition.role !== undefined) {
      refuse(`The function ${key} names a role, so its permissions would have no effect. Move them into that role.`);
    }
    if (!isDreyFunction(key)) {
      refuse(`Only Drey's functions take permissions. Move those of ${key} to provider.iam.role.statements.`);
    }
  }
  if (service.provider.iam?.role && functions.every(([key, { role }]) => isDreyFunction(key) || role !== undefined)) {
    refuse(
      "provider.iam.role would have no effect, since each of Drey's functions has a role of its own. " +
        "Move its statements to the worker's permissions, or name a role on each function.",
    );
  }
}
