"""Cancels any agent's allocation with one unary call, and prints the answer."""

import argparse
import os

from dma.v1.channels_pb2 import CancelReason
from dmad import Unary

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for handle in ("adapter", "device", "transfer_context"):
        parser.add_argument(handle, type=int)
    with Unary(os.environ.get("DMAD_MACHINE", "")) as k:
        answer = k.cancel_adapter_channel(**vars(parser.parse_args()))
    print(answer.cancelled, CancelReason.Name(answer.reason))
