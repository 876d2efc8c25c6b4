/**
 * Evaluates an expression, with these names in scope. It is made from descriptors and classes, and
 * never from input.
 *
 * One function that serves every type of object looks each field up by name. A function for each type
 * reads its fields several times faster, and so those that run for every call are compiled.
 */
export function compile<T>(expression: string, scope: Record<string, unknown> = {}): T {
  const make = new Function(...Object.keys(scope), `"use strict"; return ${expression};`);
  return make(...Object.values(scope)) as T;
}
