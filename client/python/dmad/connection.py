"""Reaches the daemon that the DMAD_ variables name, which it reads as the commands do."""

import os
import re
import socket
import ssl
from pathlib import Path

import grpc

from .errors import DmadError

OPTIONS = [
    # A repeated cancel has another answer, so nothing is ever sent twice.
    ("grpc.enable_retries", 0),
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", -1),
    # A call may block for ever, so only pings can tell that the daemon is gone.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.max_pings_without_data", 0),
]
PEM_VARIABLES = ("DMAD_TLS_CA", "DMAD_CLIENT_KEY", "DMAD_CLIENT_CERT")
PROBE_TIMEOUT_S = 2


def open_channel() -> grpc.Channel:
    if not uses_tls():
        return grpc.insecure_channel(address(), OPTIONS)
    pems = [read_pem(name) for name in PEM_VARIABLES]
    if (pems[1] is None) != (pems[2] is None):
        # grpcio would abort the process.
        raise ValueError("Mutual TLS needs both DMAD_CLIENT_CERT and DMAD_CLIENT_KEY.")
    return grpc.secure_channel(address(), grpc.ssl_channel_credentials(*pems), OPTIONS)


def metadata() -> list[tuple[str, str]]:
    path = os.environ.get("DMAD_TOKEN_FILE")
    token = read_text(path) if path else os.environ.get("DMAD_TOKEN")
    if not path and not token:
        return []
    word = (token or "").strip()
    if not re.fullmatch(r"[!-~]+", word):
        where = f"The token in {path}" if path else "The token"
        raise ValueError(f"{where} must be one word of printable ASCII.")
    return [("authorization", f"Bearer {word}")]


def explain(error: grpc.RpcError) -> DmadError:
    """gRPC reports TLS on one side only as a failure to connect."""
    message = error.details()
    if error.code() == grpc.StatusCode.UNAVAILABLE:
        speaks = speaks_tls(address())
        if speaks and not uses_tls():
            message = f"The daemon at {address()} uses TLS. Set DMAD_TLS_CA, or DMAD_TLS=1."
        elif speaks is False and uses_tls():
            message = (
                f"The daemon at {address()} does not use TLS. "
                f"Unset DMAD_TLS, {', '.join(PEM_VARIABLES)}."
            )
    return DmadError(error.code(), message)


def address() -> str:
    text = os.environ.get("DMAD_ADDRESS", "").strip() or "50051"
    if re.match(r"(https?|grpcs?)://", text):
        raise ValueError(f"The address {text} is a URL. Give HOST:PORT alone.")
    if re.match(r"unix://(?!/[^/])", text):
        rest = text.removeprefix("unix:").lstrip("/")
        raise ValueError(
            f"{text} is not an address. Use unix:/{rest} for an absolute path, "
            f"or unix:{rest} for a relative one."
        )
    return f"127.0.0.1:{text}" if text.isdecimal() else text


def uses_tls() -> bool:
    return switch("DMAD_TLS") or any(os.environ.get(name) for name in PEM_VARIABLES)


def switch(variable: str) -> bool:
    """A guess at any other value could turn a protection off."""
    text = os.environ.get(variable, "").strip()
    if text.lower() in ("1", "true", "yes", "on"):
        return True
    if text.lower() in ("", "0", "false", "no", "off"):
        return False
    raise ValueError(
        f'{variable} must be 1, true, yes or on, or 0, false, no or off, not "{text}".'
    )


def speaks_tls(target: str) -> bool | None:
    """None if it cannot be told. Nothing but a handshake is sent, so no certificate is checked."""
    host, _, port = target.rpartition(":")
    if host == "unix" or not port.isdecimal():
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    try:
        with socket.create_connection((host.strip("[]"), int(port)), PROBE_TIMEOUT_S) as plain:
            context.wrap_socket(plain).close()
    except ssl.SSLError as error:
        return False if error.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE") else None
    except (OSError, ValueError, OverflowError):
        return None
    return True


def read_pem(variable: str) -> bytes | None:
    path = os.environ.get(variable)
    return read_text(path).encode() if path else None


def read_text(path: str) -> str:
    """PowerShell writes UTF-16 and Notepad a byte-order mark. These files start with ASCII."""
    data = Path(path).read_bytes()
    encoding = "utf-8"
    if data[:2] == b"\xff\xfe" or data[1:2] == b"\0":
        encoding = "utf-16-le"
    elif data[:2] == b"\xfe\xff" or data[:1] == b"\0":
        encoding = "utf-16-be"
    return data.decode(encoding, errors="replace").lstrip("\ufeff").partition("\x1a")[0]
