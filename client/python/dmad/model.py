"""What the routine of a device model returns, and what a service routine may."""

from typing import NamedTuple

from dma.v1.attach_pb2 import RoutineReturn
from dma.v1.models_pb2 import DEVICE_EVENT_KIND_READ, DeviceEvent


class ModelResult(NamedTuple):
    """The value of a read, and the model's state if that has changed."""

    value: int | None = None
    model_state: bytes | None = None


class ServiceResult(NamedTuple):
    """What an ISR returns: whether its own device interrupted. The verifier checks it."""

    claimed: bool


def model_return(thread: int, event: DeviceEvent, result: object) -> RoutineReturn:
    """A read that was given no value must not pass for 0."""
    if result is None:
        result = ModelResult()
    if not isinstance(result, ModelResult):
        raise TypeError(f"A model must return a ModelResult, not {type(result).__name__}.")
    if result.value is None and event.kind == DEVICE_EVENT_KIND_READ:
        raise TypeError("A model must answer a read with ModelResult(value=...).")
    value = (result.value or 0) % 2**64
    return RoutineReturn(thread=thread, value=value, model_state=result.model_state)
