"""Finds the context to use, by kubectl's rules for merging kubeconfig files."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from slicebroker.api.documents import Limits, Unreadable, read_document
from slicebroker.errors import BadInput, Failure

_LIMITS = Limits(16, 500_000, repeated_keys=True)
_SECTIONS = ("context", "cluster", "user")
_PATHS = ("certificate-authority", "client-certificate", "client-key", "tokenFile")


@dataclass(frozen=True)
class Context:
    """Its paths are absolute, and its empty fields are left out."""

    name: str
    namespace: str
    cluster: dict[str, Any]
    user: dict[str, Any]


def read_context(kubeconfig: str | None, name: str | None) -> Context | None:
    """The named or the current context; None if there is no current one. Raises Failure.

    `kubeconfig` lists files as $KUBECONFIG does. The first to define something wins.
    """
    entries: dict[str, dict[str, dict[str, Any]]] = {section: {} for section in _SECTIONS}
    listed = (kubeconfig or "~/.kube/config").split(os.pathsep)
    files = [path for each in listed if each and (path := Path(each).expanduser()).exists()]
    if kubeconfig and not files:
        raise Failure("there is no such file")
    for path in files:
        try:
            document = read_document(path, _LIMITS) or {}
            name = name or str(document.get("current-context") or "")
            for section in _SECTIONS:
                for entry in document.get(f"{section}s") or ():
                    fields = _anchored(entry.get(section) or {}, path.absolute().parent)
                    entries[section].setdefault(str(entry["name"]), fields)
        except OSError as error:
            raise Failure(f"{path} cannot be read: {error.strerror}") from error
        except BadInput as error:  # its own message may quote a token
            line = f" at line {error.line}" if isinstance(error, Unreadable) and error.line else ""
            limits = f"{_LIMITS.mebibytes} MiB or {_LIMITS.values:,} values"
            raise Failure(f"{path} is not YAML{line}, or has over {limits}") from None
        except (AttributeError, KeyError, TypeError) as error:
            raise Failure(f"{path} is not a kubeconfig") from error
    if not name:
        return None
    if name not in entries["context"]:
        known = ", ".join(entries["context"]) or "none"
        raise Failure(f"there is no context {name}; there are: {known}")
    context = entries["context"][name]
    cluster = entries["cluster"].get(str(context.get("cluster")), {})
    if "server" not in cluster:
        raise Failure(f"the context {name} has no cluster with a server")
    user = entries["user"].get(str(context.get("user")), {})
    return Context(name, str(context.get("namespace", "default")), cluster, user)


def _anchored(fields: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A relative path starts at the file that has it."""
    fields = {key: value for key, value in fields.items() if value not in (None, "")}
    fields |= {key: str(folder / fields[key]) for key in _PATHS if key in fields}
    if os.sep in (command := fields.get("exec", {}).get("command", "")):
        fields["exec"] = fields["exec"] | {"command": str(folder / command)}
    return fields
