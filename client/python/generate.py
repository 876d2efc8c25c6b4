"""Makes the package `dma`: protoc's stubs, and a typed method for each call."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet

HERE = Path(__file__).resolve().parent
# A source distribution carries its own copy.
PROTO = HERE / "proto" if (HERE / "proto").is_dir() else HERE.parents[1] / "proto"


def find_protoc() -> list[str]:
    # pip's compiler comes first, because it matches pip's protobuf.
    if importlib.util.find_spec("grpc_tools"):
        return [sys.executable, "-m", "grpc_tools.protoc"]
    if protoc := shutil.which("protoc"):
        return [protoc]
    sys.exit("There is no protoc. Install grpcio-tools with pip, or Debian's protobuf-compiler.")


def calls_module(files: list[FileDescriptorProto]) -> str:
    """protoc types messages but not RPCs, so this pairs each request with its response."""
    stubs = [f"{Path(file.name).stem}_pb2" for file in files]
    messages = {
        f".{file.package}.{message.name}": (f"{stub}.{message.name}", message)
        for file, stub in zip(files, stubs)
        for message in file.message_type
    }
    _, frame = messages[".dma.v1.Call"]
    fields = {field.type_name: field.name for field in frame.field if field.HasField("oneof_index")}
    lines = ["# Made by generate.py. Do not edit.", f"from dma.v1 import {', '.join(stubs)}"]
    lines += ["from dmad.method import Invoker, method", "", "", "class Calls(Invoker):"]
    for file in files:
        for service in file.service:
            for rpc in service.method:
                if name := fields.get(rpc.input_type):
                    lines.append(
                        f'    {name} = method("/{file.package}.{service.name}/{rpc.name}", '
                        f'"{name}", {messages[rpc.input_type][0]}, {messages[rpc.output_type][0]})'
                    )
    return "\n".join(lines) + "\n"


def generate(folder: Path) -> None:
    """Writes `dma/` into a folder, given by its absolute path."""
    sources = sorted(path.relative_to(PROTO).as_posix() for path in PROTO.glob("dma/v1/*.proto"))
    if not sources:
        sys.exit(f"There are no .proto files in {PROTO}. Build from a whole copy of dmad.")
    with tempfile.TemporaryDirectory() as scratch:
        descriptors = Path(scratch, "descriptors.binpb")
        outputs = [f"--python_out={folder}", f"--pyi_out={folder}", f"-o{descriptors}"]
        if subprocess.run([*find_protoc(), "-I.", *outputs, *sources], cwd=PROTO).returncode:
            sys.exit("protoc failed. It must be version 3.21 or later.")
        files = list(FileDescriptorSet.FromString(descriptors.read_bytes()).file)
    package = folder / "dma"
    (package / "calls.py").write_text(calls_module(files), encoding="utf-8")
    for marker in ("__init__.py", "v1/__init__.py", "py.typed"):
        (package / marker).touch()


if __name__ == "__main__":
    generate(HERE)
