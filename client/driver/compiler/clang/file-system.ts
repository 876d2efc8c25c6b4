// clang's whole file system, in memory. It holds only what is put here, so an #include can reach
// nothing of the host.
import { Directory, File, type Inode, PreopenDirectory } from "@bjorn3/browser_wasi_shim";
import { parseTar } from "nanotar";
import { readPackageFile } from "../tools.js";
import { CLANG_HEADERS, SYSTEM_HEADERS } from "./paths.js";

/** Contents by the path at which clang sees them. */
export type Files = ReadonlyMap<string, string | Uint8Array>;

/** A kit's headers name each other in any letter case. The user's includes have been respelled. */
class IgnoringCase extends Map<string, Inode> {
  override get(name: string): Inode | undefined {
    return super.get(name.toLowerCase());
  }

  override set(name: string, inode: Inode): this {
    return super.set(name.toLowerCase(), inode);
  }
}

/** Unpacked when the first is looked for, since few drivers include any. */
class ClangHeaders extends Map<string, Inode> {
  override get(name: string): Inode | undefined {
    if (this.size === 0) {
      for (const entry of parseTar(readPackageFile("llvm-resources.tar"))) {
        const header = /^include\/([^/]+\.h)$/.exec(entry.name)?.[1];
        if (header && entry.data) this.set(header, new File(entry.data, { readonly: true }));
      }
    }
    return super.get(name);
  }
}

const clangHeaders = new ClangHeaders();

export function rootOf(files: Files): PreopenDirectory {
  const root = new Map<string, Inode>([
    [SYSTEM_HEADERS.slice(1), new Directory(new IgnoringCase())],
    [CLANG_HEADERS.slice(1), new Directory(clangHeaders)],
  ]);
  for (const [path, contents] of files) {
    const names = path.split("/").slice(1);
    const last = names.pop() as string;
    let folder = root;
    for (const name of names) {
      const inner =
        folder.get(name) ??
        new Directory(folder instanceof IgnoringCase ? new IgnoringCase() : new Map());
      folder.set(name, inner);
      folder = (inner as Directory).contents;
    }
    folder.set(last, new File(Buffer.from(contents), { readonly: true }));
  }
  return new PreopenDirectory("/", root);
}
