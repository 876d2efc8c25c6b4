// What can be told of C from its text, before the preprocessor has run.

const COMMENT_OR_LITERAL =
  /\/\/(?:\\\n|[^\n])*|\/\*[\s\S]*?(?:\*\/|$)|"(?:\\[\s\S]|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'/g;

/** Spaces in place of the text, with its line ends. */
export const blank = (text: string): string => text.replace(/[^\n]/g, " ");

/** Everything else stays at its offset. */
export function withoutComments(text: string): string {
  return text.replace(COMMENT_OR_LITERAL, (token) =>
    token.startsWith("/") ? blank(token) : token,
  );
}

export const lineAt = (text: string, offset: number): number =>
  text.slice(0, offset).split("\n").length;

/** The code without the lines that stand under any `#if`. Everything else stays at its offset. */
export function unconditional(code: string): string {
  let depth = 0;
  return code.replace(/^.*$/gm, (line) => {
    if (/^\s*#\s*if/.test(line)) depth++;
    if (/^\s*#\s*endif/.test(line)) depth--;
    return depth > 0 ? blank(line) : line;
  });
}

/** Whether a function or macro is declared or defined: a word stands before its name, as in no call. */
export function declares(code: string, name: string): boolean {
  return new RegExp(`\\b(?!(?:return|else|do)\\b)\\w+[\\s*]+${name}\\s*\\(`).test(code);
}
