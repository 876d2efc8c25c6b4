from typing import Any

import grpc

from dma.calls import Calls

from .connection import explain, metadata, open_channel
from .method import Rpc


class Unary(Calls):
    """Makes each call a unary RPC. It needs no stream, and so takes no routines."""

    def __init__(self, machine: str = "") -> None:
        self._machine = machine
        self._metadata = metadata()
        self._channel = open_channel()

    def __enter__(self) -> "Unary":
        return self

    def __exit__(self, *_: object) -> None:
        self._channel.close()

    def invoke(self, rpc: Rpc, request: Any) -> Any:
        request.caller.machine = self._machine
        send = self._channel.unary_unary(rpc.path, response_deserializer=rpc.response.FromString)
        try:
            return send(request.SerializeToString(), metadata=self._metadata)
        except grpc.RpcError as error:
            raise explain(error) from None
