"""Lets the examples run with nothing installed: puts the packages `dma` and `dmad` beside them."""

import runpy
import shutil
from pathlib import Path

HERE = Path(__file__).resolve().parent
LIBRARY = HERE.parents[1] / "python"

if __name__ == "__main__":
    runpy.run_path(str(LIBRARY / "generate.py"))["generate"](HERE)
    shutil.copytree(
        LIBRARY / "dmad",
        HERE / "dmad",
        ignore=shutil.ignore_patterns("__pycache__"),
        dirs_exist_ok=True,
    )
