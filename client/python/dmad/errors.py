import logging
from collections.abc import Iterable
from typing import Any

import grpc

from dma.v1.common_pb2 import SEVERITY_ERROR, Finding

CODES = {code.value[0]: code for code in grpc.StatusCode}


class DmadError(Exception):
    """What Windows has no answer to, or the end of the stream."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(f"{code.name}: {message}")
        self.code = code


class FindingError(Exception):
    """The verifier found an error. `response` is that of the call, if a call carried it."""

    def __init__(self, findings: list[Finding], response: Any) -> None:
        super().__init__("\n".join(f"{each.rule}: {each.message}" for each in findings))
        self.findings = findings
        self.response = response


def check(findings: Iterable[Finding], response: Any = None) -> None:
    errors = []
    for finding in findings:
        if finding.severity == SEVERITY_ERROR:
            errors.append(finding)
        else:
            logging.getLogger("dmad").info("%s: %s", finding.rule, finding.message)
    if errors:
        raise FindingError(errors, response)


def describe(error: BaseException) -> str:
    """Never empty, since an empty `error` field means success."""
    return f"{type(error).__name__}: {error}"[:1000].encode(errors="replace").decode()
