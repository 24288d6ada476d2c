"""Packs values as deflated JSON in base64.

The API server then has only a few strings to check, however many reservations a ledger holds.
"""

import base64
import json
import zlib
from typing import Any


def pack_bytes(data: bytes) -> str:
    """Deflate bytes and encode them in base64. Empty bytes give an empty string."""
    return base64.b64encode(zlib.compress(data, 3)).decode() if data else ""


def pack(value: object) -> str:
    """Encode a value as deflated JSON in base64. An empty value gives an empty string."""
    return pack_bytes(json.dumps(value, separators=(",", ":")).encode()) if value else ""


def unpack_bytes(packed: str) -> bytes:
    """Decode and inflate a string that `pack_bytes` made."""
    return zlib.decompress(base64.b64decode(packed, validate=True)) if packed else b""


def unpack(packed: str) -> Any:
    """Decode a value from deflated JSON in base64. An empty string gives None."""
    return json.loads(unpack_bytes(packed)) if packed else None
