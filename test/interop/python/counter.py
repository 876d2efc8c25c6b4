"""Shares its set-up with `counter` in scenarios.mjs. The arguments name its own threads."""

import sys

from dmad import Agent, Race, join_exploration


def counter(k: Agent) -> Race:
    cell = k.create_cell(name="count").cell

    def increment() -> None:
        k.write_cell(cell=cell, value=k.read_cell(cell=cell).value + 1)

    def check() -> None:
        if k.read_cell(cell=cell).value != 2:
            raise ValueError("An update was lost.")

    return Race({"left": increment, "right": increment}, check)


if __name__ == "__main__":
    join_exploration(counter, threads=sys.argv[1:])
