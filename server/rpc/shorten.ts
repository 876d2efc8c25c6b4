const KEPT_CHARACTERS = 2000;

/** For an agent's message, which a machine keeps. It copies: V8's slice holds on to the whole text. */
export function shorten<Field extends string>(holder: Record<Field, string>, field: Field): void {
  if (holder[field].length > KEPT_CHARACTERS)
    holder[field] = Buffer.from(holder[field].slice(0, KEPT_CHARACTERS)).toString();
}
