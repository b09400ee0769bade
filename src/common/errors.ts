/** A failure that the person running cgwatch can fix. It is printed as one line, without a stack trace. */
export class UserError extends Error {}

/** A wrong flag or value. */
export class UsageError extends UserError {}

/** A request that the client must change. The message starts with the field at fault. */
export class BadRequest extends UserError {
  constructor(field: string, problem: string) {
    super(`${field}: ${problem}`);
  }
}

/** Something this machine cannot do, and what would change that. */
export class Unsupported extends UserError {
  constructor(
    readonly reason: string,
    readonly advice: string,
  ) {
    super(`${reason}; ${advice}`);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as "ENOENT". */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

/** Runs `action`, and returns the reason instead if the machine cannot do it. Other errors pass through. */
export function orUnsupported<T>(action: () => T): T | Unsupported {
  try {
    return action();
  } catch (error) {
    if (error instanceof Unsupported) return error;
    throw error;
  }
}
