import { DreyError } from '../../core/errors.ts';
import { isDreyFunction, runsNode, type ServiceDefinition } from './framework.ts';

/** Warns of settings that have no effect, and refuses one that cannot work. */
export function checkSettings(service: ServiceDefinition, triggers: string[], warn: (message: string) => void): void {
  const functions = Object.entries(service.functions);
  const getsRole = (key: string): boolean => isDreyFunction(key) || triggers.includes(key);
  if (service.package?.artifact) {
    warn('Each function has an artifact of its own. Move package.artifact under the functions that it is for.');
  }
  for (const [key, definition] of functions) {
    if (isDreyFunction(key) && !runsNode(service, definition)) {
      throw new DreyError(
        'INVALID_CONFIG',
        `The function ${key} needs Node. Set its runtime to one such as nodejs24.x.`,
      );
    }
    if (!definition.permissions?.length) continue;
    if (definition.role !== undefined) {
      warn(`The function ${key} names a role, so its permissions have no effect. Move them into that role.`);
    }
    if (!getsRole(key)) {
      warn(
        `Only Drey's functions and triggers take permissions. Move those of ${key} to provider.iam.role.statements.`,
      );
    }
  }
  if (service.provider.iam?.role && functions.every(([key, { role }]) => getsRole(key) || role !== undefined)) {
    warn(
      "provider.iam.role has no effect, since each of Drey's functions has a role of its own. " +
        "Move its statements to the worker's permissions, or name a role on each function.",
    );
  }
}
