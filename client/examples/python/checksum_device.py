"""A device model: it adds up the bytes of a buffer by DMA, and then interrupts.

It publishes its handle as "checksum", and serves until someone publishes "checksum done". With
--explore it joins `dmad explore` instead.
"""

import os
import struct
import sys

from dma.v1.models_pb2 import (
    DEVICE_EVENT_KIND_READ,
    DEVICE_EVENT_KIND_WRITE,
    DeviceEvent,
    PciIdentity,
    RegisterBlock,
)
from dmad import Agent, ModelResult, Race, join_exploration

# Four registers of 8 bytes, which are all of its state. A write to LENGTH starts it, and a write
# to STATUS acknowledges its interrupt.
ADDRESS, LENGTH, SUM, STATUS = range(4)
REGISTERS = struct.Struct("<4Q")
IDLE, BUSY, DONE, FAILED = range(4)
LONGEST = 65536


def create(k: Agent) -> None:
    def model(event: DeviceEvent) -> ModelResult:
        device, index = event.device, event.offset // 8
        registers = list(REGISTERS.unpack(event.model_state))
        if event.kind == DEVICE_EVENT_KIND_READ:
            return ModelResult(value=registers[index])
        if event.kind != DEVICE_EVENT_KIND_WRITE:
            data = k.device_read(
                device=device, address=registers[ADDRESS], length=min(registers[LENGTH], LONGEST)
            ).data
            failed = event.fault or len(data) < registers[LENGTH]
            registers[SUM], registers[STATUS] = (0, FAILED) if failed else (sum(data), DONE)
            k.set_interrupt_line(device=device, asserted=True)
        elif index == ADDRESS:
            registers[ADDRESS] = event.value
        elif index == LENGTH:
            registers[LENGTH], registers[STATUS] = event.value, BUSY
            k.queue_device_work(device=device, transfer=True)
        elif index == STATUS:
            registers[STATUS] = IDLE
            k.set_interrupt_line(device=device, asserted=False)
        return ModelResult(model_state=REGISTERS.pack(*registers))

    created = k.create_device(
        register_blocks=[RegisterBlock(length=REGISTERS.size)],
        pci=PciIdentity(vendor_id=0x1234, device_id=0x0001),
        model_routine=k.routine(model),
        model_state=bytes(REGISTERS.size),
    )
    k.publish_handle(name="checksum", handle=created.device)


def set_up(k: Agent) -> Race:
    create(k)
    return Race({})


if __name__ == "__main__":
    if "--explore" in sys.argv:
        join_exploration(set_up)
    else:
        with Agent(os.environ.get("DMAD_MACHINE", ""), name="checksum") as agent:
            create(agent)
            agent.await_handle(name="checksum done")
