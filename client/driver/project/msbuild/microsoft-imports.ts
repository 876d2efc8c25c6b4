// Microsoft's own .props and .targets are not read, but they import files of the user's.
import { ancestors, type Disk } from "../disk.js";
import type { Evaluation } from "./evaluation.js";
import { Stage } from "./toolset.js";

/** The files of Visual Studio and the WDK, which toolset.ts stands in for. */
export const MICROSOFT_FILE =
  /(^|[\\/)])(Microsoft\.(Cpp|Common|Windows\.(WDK|SDK))|WindowsDriver)\.[^\\/]*$|\$\((VCTargetsPath|WDKContentRoot)/i;

/** What those of them that every project imports do, and the properties whose files they import. */
export const MICROSOFT_IMPORTS = new Map([
  [
    "microsoft.cpp.default.props",
    {
      stage: Stage.PLATFORM,
      imports: [
        "ForceImportBeforeCppDefaultProps",
        "DirectoryBuildPropsPath",
        "ForceImportAfterCppDefaultProps",
      ],
    },
  ],
  [
    "microsoft.cpp.props",
    { stage: Stage.TOOLSET, imports: ["ForceImportBeforeCppProps", "ForceImportAfterCppProps"] },
  ],
  [
    "microsoft.cpp.targets",
    {
      stage: Stage.TOOLSET,
      imports: [
        "ForceImportBeforeCppTargets",
        "ProjectUserFile",
        "CustomBeforeMicrosoftCommonTargets",
        "CustomAfterMicrosoftCommonTargets",
        "DirectoryBuildTargetsPath",
        "ForceImportAfterCppTargets",
      ],
    },
  ],
]);

/** The file that is imported while a property of `MICROSOFT_IMPORTS` names none, or "". */
export function usualImport(disk: Disk, project: Evaluation, property: string): string {
  if (property === "ProjectUserFile") return `${project.file}.user`;
  const [, kind] = /^DirectoryBuild(Props|Targets)Path$/.exec(property) ?? [];
  if (!kind || /^false$/i.test(project.property(`ImportDirectoryBuild${kind}`))) return "";
  const above = ancestors(project.folder).map((folder) =>
    disk.findFile(folder, `Directory.Build.${kind}`),
  );
  return above.find(Boolean) ?? "";
}
