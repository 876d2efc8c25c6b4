import itertools
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import grpc

from dma.calls import Calls
from dma.v1.attach_pb2 import AgentFrame, DaemonFrame, Goodbye, Hello, RoutineCall, RoutineReturn
from dma.v1.calls_pb2 import Call
from dma.v1.common_pb2 import Routine

from .errors import CODES, DmadError, check, describe
from .functions import call_to_end
from .method import Rpc
from .model import ServiceResult, model_return
from .stream import Stream

ROUTINE_GRACE_SECONDS = 1.0


class Agent(Calls):
    """A driver's view of a machine. Each Python thread that calls it is one kernel thread."""

    _exploring = False

    def __init__(self, machine: str = "", name: str = "", scenario: str = "") -> None:
        self._routines: dict[int, Callable[[Any], object]] = {}
        self._routine_ids = itertools.count(1)
        self._thread_numbers = itertools.count()
        self._current = threading.local()
        self._workers: list[threading.Thread] = []
        self._workers_lock = threading.Lock()
        self._want_sources = False
        self._stream = Stream(self._receive)
        try:
            hello = Hello(machine=machine, name=name, scenario=scenario)
            if self._stream.exchange(0, AgentFrame(hello=hello)).welcome.exploring:
                if not self._exploring:
                    raise unfit(f'"{machine}" is an exploration. Use join_exploration.')
            elif self._exploring:
                raise unfit(f'Machine "{machine}" is not an exploration.')
        except BaseException as error:
            self._stream.end(error)
            self._stream.join()
            raise

    def __enter__(self) -> "Agent":
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if error:
            # Without a goodbye the daemon takes back all that this agent holds.
            self._stream.end(error)
        else:
            # The routine that signalled the end of the work may not have returned yet.
            deadline = time.monotonic() + ROUTINE_GRACE_SECONDS
            with self._workers_lock:
                workers = self._workers
            for worker in workers:
                worker.join(max(0, deadline - time.monotonic()))
            self._stream.send(AgentFrame(goodbye=Goodbye()))
        if (failure := self._stream.join()) and not error:
            raise failure

    def routine(self, function: Callable[[Any], object]) -> Routine:
        """Names a function for requests. It is kept for good, so reuse the result in a loop."""
        routine = Routine(id=next(self._routine_ids))
        self._routines[routine.id] = function
        return routine

    def invoke(self, rpc: Rpc, request: Any) -> Any:
        if not hasattr(self._current, "thread"):
            self._current.thread = next(self._thread_numbers)
        thread = request.caller.thread = self._current.thread
        if self._want_sources:
            site = traceback.extract_stack(limit=3)[0]
            request.caller.source = f"{Path(site.filename).name[-80:]}:{site.lineno}"
        call = Call(id=thread, **{rpc.frame_field: request})
        reply = self._stream.exchange(thread, AgentFrame(call=call))
        thrown = None
        if reply.HasField("routine_call"):
            returned, thrown = self._run_routine(reply.routine_call)
            reply = self._stream.exchange(thread, returned)
        if thrown:
            raise thrown
        if reply.result.HasField("error"):
            raise DmadError(CODES[reply.result.error.code], reply.result.error.message)
        return getattr(reply.result, rpc.frame_field)

    def _receive(self, frame: DaemonFrame) -> None:
        """Runs on the reader, so it must not block. What it raises ends the stream."""
        if frame.HasField("routine_call"):
            self._spawn(frame.routine_call.thread, lambda: self._run_alone(frame.routine_call))
        elif frame.HasField("finding") and not self._exploring:
            check([frame.finding])
        elif frame.HasField("error"):
            raise DmadError(CODES[frame.error.code], frame.error.message)

    def _spawn(self, thread: int, work: Callable[[], None]) -> None:
        def run() -> None:
            self._current.thread = thread
            work()

        worker = threading.Thread(target=run, daemon=True)
        with self._workers_lock:
            worker.start()
            self._workers = [each for each in self._workers if each.is_alive()] + [worker]

    def _run_alone(self, call: RoutineCall) -> None:
        returned, thrown = self._run_routine(call)
        self._stream.send(returned)
        # No call can carry this, and some thread may be waiting for what the routine left undone.
        if thrown and not self._exploring:
            self._stream.end(thrown)

    def _run_routine(self, call: RoutineCall) -> tuple[AgentFrame, BaseException | None]:
        try:
            kind = call.WhichOneof("kind") or ""
            routine = self._routines[call.routine.id]
            result: Any = call_to_end("The routine", routine, getattr(call, kind))
            if kind == "device_event":
                returned = model_return(call.thread, call.device_event, result)
            elif kind == "interrupt" and isinstance(result, ServiceResult):
                returned = RoutineReturn(thread=call.thread, claimed=result.claimed)
            else:
                action = result if kind == "adapter_control" else None
                returned = RoutineReturn(thread=call.thread, action=action)
            thrown = None
        except BaseException as error:
            returned, thrown = RoutineReturn(thread=call.thread, error=describe(error)), error
        return AgentFrame(routine_return=returned), thrown


def unfit(message: str) -> DmadError:
    return DmadError(grpc.StatusCode.FAILED_PRECONDITION, message)
