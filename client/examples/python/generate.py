"""Makes the package `dma` beside this file: protoc's stubs, and a typed method for each call."""

import importlib
import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
PROTO = HERE.parents[2] / "proto"


def find_protoc() -> list[str]:
    # pip's compiler comes first, because it matches pip's protobuf.
    if importlib.util.find_spec("grpc_tools"):
        return [sys.executable, "-m", "grpc_tools.protoc"]
    if protoc := shutil.which("protoc"):
        return [protoc]
    sys.exit("There is no protoc. Install grpcio-tools with pip, or Debian's protobuf-compiler.")


def calls_module(stubs: list[str]) -> str:
    """protoc types messages but not RPCs, so this pairs each request with its response."""
    modules = {stub: importlib.import_module(f"dma.v1.{stub}") for stub in stubs}
    frame = modules["calls_pb2"].Call.DESCRIPTOR
    fields = {field.message_type.name: field.name for field in frame.oneofs[0].fields}
    lines = ["# Made by generate.py. Do not edit.", f"from dma.v1 import {', '.join(stubs)}"]
    lines += ["from dmad.method import Invoker, method", "", "", "class Calls(Invoker):"]
    for module in modules.values():
        for service in module.DESCRIPTOR.services_by_name.values():
            for rpc in service.methods:
                if field := fields.get(rpc.input_type.name):
                    stub = f"{Path(rpc.input_type.file.name).stem}_pb2"
                    lines.append(
                        f'    {field} = method("/{service.full_name}/{rpc.name}", "{field}", '
                        f"{stub}.{rpc.input_type.name}, {stub}.{rpc.output_type.name})"
                    )
    return "\n".join(lines) + "\n"


def main() -> None:
    sources = sorted(path.relative_to(PROTO) for path in PROTO.glob("dma/v1/*.proto"))
    command = [*find_protoc(), "-I.", f"--python_out={HERE}", f"--pyi_out={HERE}"]
    if subprocess.run([*command, *(path.as_posix() for path in sources)], cwd=PROTO).returncode:
        sys.exit("protoc failed. It must be version 3.21 or later.")
    importlib.invalidate_caches()
    text = calls_module([f"{path.stem}_pb2" for path in sources])
    (HERE / "dma" / "calls.py").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
