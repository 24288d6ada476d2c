"""Packs values as deflated JSON in base64.

The API server then has only a few strings to check, however many reservations a ledger holds.
"""

import base64
import json
import zlib
from typing import Any


def pack_bytes(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 3)).decode() if data else ""


def pack(value: object) -> str:
    return pack_bytes(json.dumps(value, separators=(",", ":")).encode()) if value else ""


def unpack_bytes(packed: str) -> bytes:
    return zlib.decompress(base64.b64decode(packed, validate=True)) if packed else b""


def unpack(packed: str) -> Any:
    return json.loads(unpack_bytes(packed)) if packed else None
