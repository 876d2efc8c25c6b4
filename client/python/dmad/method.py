"""What the generated class `dma.calls.Calls` is made of."""

from collections.abc import Callable
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar, cast

from .errors import check

Fields = ParamSpec("Fields")
Response = TypeVar("Response")


class Rpc(NamedTuple):
    path: str
    frame_field: str
    response: Any


class Invoker:
    def invoke(self, rpc: Rpc, request: Any) -> Any:
        raise NotImplementedError


def method(
    path: str, frame_field: str, request: Callable[Fields, object], response: type[Response]
) -> Callable[Concatenate[Invoker, Fields], Response]:
    """A method that takes the request's fields, and raises on a finding of error severity."""
    rpc = Rpc(path, frame_field, response)

    def call(invoker: Invoker, /, *args: Fields.args, **fields: Fields.kwargs) -> Response:
        answer = invoker.invoke(rpc, request(*args, **fields))
        check(answer.findings, answer)
        return cast(Response, answer)

    return call
