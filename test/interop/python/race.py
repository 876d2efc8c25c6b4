"""One side of the race in python-race.ts. Prints its record of each round as JSON."""

import json
import os
import sys

from dma.v1.attach_pb2 import AdapterControl
from dma.v1.common_pb2 import (
    IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT,
    NT_STATUS_SUCCESS,
    IoAllocationAction,
)
from dmad import Agent

DMA_SYNCHRONOUS_CALLBACK = 1
WINDOWS = 3


def allocator(k: Agent, adapter: int, device: int, rounds: int) -> object:
    contexts = [
        k.initialize_dma_transfer_context(adapter=adapter).transfer_context for _ in range(rounds)
    ]
    holder = k.initialize_dma_transfer_context(adapter=adapter).transfer_context
    called = k.create_event(auto_reset=True).event
    routine_calls = dict.fromkeys(contexts, 0)
    statuses = []

    def on_granted(granted: AdapterControl) -> IoAllocationAction:
        routine_calls[granted.transfer_context] += 1
        k.set_event(event=called)
        return IO_ALLOCATION_ACTION_DEALLOCATE_OBJECT

    def invite(number: int, window: int) -> None:
        if number % WINDOWS == window:
            k.publish_handle(name=f"context {number}", handle=contexts[number])
            if number < WINDOWS:
                k.await_handle(name=f"cancelled {number}")

    routine = k.routine(on_granted)
    for number, context in enumerate(contexts):
        held = k.allocate_adapter_channel_ex(
            adapter=adapter,
            device=device,
            transfer_context=holder,
            number_of_map_registers=1,
            flags=DMA_SYNCHRONOUS_CALLBACK,
        )
        invite(number, 0)
        allocation = k.allocate_adapter_channel_ex(
            adapter=adapter,
            device=device,
            transfer_context=context,
            number_of_map_registers=1,
            execution_routine=routine,
        )
        statuses.append(allocation.status)
        invite(number, 1)
        if held.status == NT_STATUS_SUCCESS:
            k.free_adapter_channel(adapter=adapter)
        invite(number, 2)
        if not k.await_handle(name=f"cancelled {number}").handle:
            k.wait_for_event(event=called)
    return [{"status": s, "routineCalls": n} for s, n in zip(statuses, routine_calls.values())]


def canceller(k: Agent, adapter: int, device: int, rounds: int) -> object:
    answers = []
    for number in range(rounds):
        context = k.await_handle(name=f"context {number}").handle
        answer = k.cancel_adapter_channel(adapter=adapter, device=device, transfer_context=context)
        k.publish_handle(name=f"cancelled {number}", handle=int(answer.cancelled))
        answers.append({"cancelled": answer.cancelled, "reason": answer.reason})
    return answers


if __name__ == "__main__":
    role = {"allocator": allocator, "canceller": canceller}[sys.argv[1]]
    with Agent(os.environ["DMAD_MACHINE"], sys.argv[1]) as agent:
        print(json.dumps(role(agent, *map(int, sys.argv[2:]))))
