"""What pyproject.toml cannot say: every build first generates `dma/` from the .proto files."""

import runpy
import shutil
from importlib.metadata import version
from pathlib import Path

from setuptools import setup
from setuptools.command.sdist import sdist

HERE = Path(__file__).resolve().parent
generator = runpy.run_path(str(HERE / "generate.py"))


class SourceWithProtos(sdist):
    """The .proto files lie outside this folder, and a source distribution needs them."""

    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, [*files, "generate.py"])
        shutil.copytree(generator["PROTO"], Path(base_dir, "proto"))


generator["generate"](HERE)
setup(
    cmdclass={"sdist": SourceWithProtos},
    # Generated code refuses a runtime that is older than its compiler.
    install_requires=["grpcio>=1.51", f"protobuf>={version('protobuf')}"],
)
