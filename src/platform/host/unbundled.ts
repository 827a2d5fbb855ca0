import { DreyError } from '../../core/errors.ts';

/**
 * Explains the failure of an import marked `webpackIgnore`. Webpack and Turbopack leave such a module out, so that a
 * mere client can be bundled, and the import then finds nothing beside the bundle.
 */
export function refuseIfBundled(feature: string): (error: NodeJS.ErrnoException) => never {
  return (error) => {
    if (!error.code?.endsWith('MODULE_NOT_FOUND')) throw error;
    throw new DreyError(
      'INVALID_CONFIG',
      `${feature} needs Drey's own files, which a bundle does not hold. ` +
        "Keep drey out of the bundle: in Next.js, set serverExternalPackages: ['drey'].",
      { cause: error },
    );
  };
}
