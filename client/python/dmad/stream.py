import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue

import grpc

from dma.v1.attach_pb2 import AgentFrame, AttachRequest, AttachResponse, DaemonFrame

from .connection import explain, metadata, open_channel
from .errors import DmadError


class Stream:
    """An Attach stream on which each thread sends a frame, then sleeps until its next one."""

    def __init__(self, on_unawaited: Callable[[DaemonFrame], None]) -> None:
        self._on_unawaited = on_unawaited
        self._outbox: SimpleQueue[AttachRequest | None] = SimpleQueue()
        self._lock = threading.Lock()
        self._waiting: dict[int, Future[DaemonFrame]] = {}
        self._closed = DmadError(grpc.StatusCode.CANCELLED, "The agent's stream is closed.")
        self._ending: BaseException | None = None
        headers = metadata()
        self._channel = open_channel()
        attach = self._channel.stream_stream(
            "/dma.v1.DmaOperations/Attach",
            AttachRequest.SerializeToString,
            AttachResponse.FromString,
        )
        self._responses = attach(iter(self._outbox.get, None), metadata=headers)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def send(self, frame: AgentFrame) -> None:
        self._outbox.put(AttachRequest(frames=[frame]))

    def exchange(self, thread: int, frame: AgentFrame) -> DaemonFrame:
        reply: Future[DaemonFrame] = Future()
        with self._lock:
            if self._ending:
                raise self._ending
            self._waiting[thread] = reply
        self.send(frame)
        try:
            return reply.result()
        except BaseException as error:
            # After Ctrl-C the reply would be taken for that of this thread's next call.
            self.end(error)
            raise

    def end(self, cause: BaseException) -> None:
        """Raises `cause` in every call, waiting or yet to come. The first cause stays."""
        with self._lock:
            self._ending = self._ending or cause
            while self._waiting:
                self._waiting.popitem()[1].set_exception(self._ending)
        self._outbox.put(None)

    def join(self) -> BaseException | None:
        """Waits for the end of the stream, and gives the failure that ended it, if one did."""
        self._reader.join()
        self._channel.close()
        return None if self._ending is self._closed else self._ending

    def _read(self) -> None:
        try:
            for response in self._responses:
                for frame in response.frames:
                    self._deliver(frame)
            self.end(self._closed)
        except grpc.RpcError as error:
            self.end(explain(error))
        except Exception as error:
            self.end(error)

    def _deliver(self, frame: DaemonFrame) -> None:
        # A thread has one call open at a time, apart from nested ones, which end first. So its
        # number serves as the call's id. Thread 0 waits for the welcome.
        threads = {"welcome": 0, "result": frame.result.id}
        threads["routine_call"] = frame.routine_call.thread
        with self._lock:
            if self._ending:
                return
            reply = self._waiting.pop(threads.get(frame.WhichOneof("frame") or "", -1), None)
        if reply:
            reply.set_result(frame)
        else:
            self._on_unawaited(frame)
