// What the built declarations give a user's compiler and editor.
import { join } from "node:path";
import ts from "typescript";
import { expect, test } from "vitest";
import { root } from "../support/cli.js";

const file = join(root, "user.ts");
const options = {
  strict: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2022,
  skipLibCheck: true,
};
let text = "";
const service = ts.createLanguageService({
  ...ts.sys,
  useCaseSensitiveFileNames: () => ts.sys.useCaseSensitiveFileNames,
  getCompilationSettings: () => options,
  getDefaultLibFileName: ts.getDefaultLibFilePath,
  getScriptFileNames: () => [file],
  getScriptVersion: (name) => (name === file ? text : ""),
  getScriptSnapshot: (name) =>
    ts.ScriptSnapshot.fromString(name === file ? text : (ts.sys.readFile(name) ?? "")),
});

test("the enums are types, with either spelling", () => {
  text = `
    import { type AdapterControlRoutine, DmaCompletionStatus, IoAllocationAction, NtStatus, Severity, type Thread } from "dmad";
    export const success: NtStatus.SUCCESS = NtStatus.STATUS_SUCCESS;
    export const keep: IoAllocationAction.KEEP_OBJECT = IoAllocationAction.KeepObject;
    export const severity: Severity.ERROR = Severity.ERROR;
    export const routine: AdapterControlRoutine = () => IoAllocationAction.DeallocateObject;
    export const name: string | undefined = NtStatus[NtStatus.CANCELLED];
    export async function wait(k: Thread): Promise<NtStatus[]> {
      let [ours, theirs] = [NtStatus.SUCCESS, NtStatus.STATUS_SUCCESS];
      let widened = NtStatus.SUCCESS;
      widened = ours = theirs = (await k.waitForEvent()).status;
      return [ours, theirs, widened];
    }
    export function exhaustive(status: DmaCompletionStatus): number {
      switch (status) {
        case DmaCompletionStatus.DmaComplete: return 0;
        case DmaCompletionStatus.DmaAborted: case DmaCompletionStatus.ERROR: return 1;
        case DmaCompletionStatus.DmaCancelled: return 2;
      }
    }
    // @ts-expect-error
    NtStatus.STATUS_CANCELED;
    // @ts-expect-error
    export const other: NtStatus.SUCCESS = NtStatus.STATUS_CANCELLED;
    // @ts-expect-error
    export const mixed: NtStatus = IoAllocationAction.KeepObject;`;
  const errors = service.getSemanticDiagnostics(file);
  expect(
    errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, " ")),
  ).toEqual([]);
});

test.each(["dmad", "dmad/testing"])("an editor shows prose for every export of %s", (entry) => {
  text = `export * from "${entry}";`;
  const program = service.getProgram();
  const checker = program.getTypeChecker();
  const names = checker
    .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)))
    .map(({ name }) => name);
  expect(names).not.toEqual([]);

  text = `import { ${names.join(", ")}, } from "${entry}";`;
  const hover = (name) => service.getQuickInfoAtPosition(file, text.indexOf(` ${name},`) + 1);
  expect(names.filter((name) => !ts.displayPartsToString(hover(name)?.documentation))).toEqual([]);
});
