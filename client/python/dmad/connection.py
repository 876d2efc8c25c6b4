"""Reaches the daemon that the DMAD_ variables name."""

import os
from pathlib import Path

import grpc

OPTIONS = [
    # A repeated cancel has another answer, so nothing is ever sent twice.
    ("grpc.enable_retries", 0),
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", -1),
    # A call may block for ever, so only pings can tell that the daemon is gone.
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.max_pings_without_data", 0),
]


def open_channel() -> grpc.Channel:
    address = os.environ.get("DMAD_ADDRESS") or "127.0.0.1:50051"
    pems = [read(name) for name in ("DMAD_TLS_CA", "DMAD_CLIENT_KEY", "DMAD_CLIENT_CERT")]
    if (pems[1] is None) != (pems[2] is None):
        # grpcio would abort the process.
        raise ValueError("Mutual TLS needs both DMAD_CLIENT_CERT and DMAD_CLIENT_KEY.")
    if any(pem is not None for pem in pems) or os.environ.get("DMAD_TLS") in ("1", "true"):
        return grpc.secure_channel(address, grpc.ssl_channel_credentials(*pems), OPTIONS)
    return grpc.insecure_channel(address, OPTIONS)


def metadata() -> list[tuple[str, str]]:
    token = os.environ.get("DMAD_TOKEN") or (read("DMAD_TOKEN_FILE") or b"").decode("utf-8-sig")
    return [("authorization", f"Bearer {token.strip()}")] if token else []


def read(variable: str) -> bytes | None:
    path = os.environ.get(variable)
    return Path(path).read_bytes() if path else None
