"""The application that cancels the read of cancellable_read.py. For `dmad explore`."""

from dmad import Agent, Race, join_exploration


def set_up(k: Agent) -> Race:
    read = k.await_handle(name="read").handle
    return Race({"cancel": lambda: k.cancel_io_request(io_request=read)})


if __name__ == "__main__":
    join_exploration(set_up)
