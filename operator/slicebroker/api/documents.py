"""Reads YAML and JSON as kubectl does, within limits that no file can get around."""

import json
import math
import re
from collections.abc import Callable, Iterable
from typing import Any

import yaml

from slicebroker.errors import BadInput
from slicebroker.text import decode, printable

MAX_FILE_BYTES = 64 * 2**20
_MAX_DEPTH = 64
_MAX_ALIASED_NODES = 1_000_000
_MAX_DIGITS = 310  # a longer number is infinite, for its field to refuse

_Base: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Base):  # type: ignore[misc]
    """Times stay text, 1e3 is a number, and a repeated key is an error."""

    def construct_mapping(self, node: yaml.Node, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"the key {printable(key.value, 60)} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        mapping: dict[Any, Any] = super().construct_mapping(node, deep)
        return mapping


def _or_text(construct: Callable[[Any, yaml.Node], Any]) -> Callable[[Any, yaml.Node], Any]:
    """What its tag does not fit stays text, so that the message can name its field."""

    def lenient(loader: Any, node: yaml.Node) -> Any:
        text = loader.construct_scalar(node)
        if len(text) > _MAX_DIGITS and node.tag.endswith(":int"):
            return math.inf
        try:
            return construct(loader, node)
        except (ValueError, LookupError, OverflowError):
            return text

    return lenient


def _untagged(loader: Any, node: yaml.Node) -> Any:
    if isinstance(node, yaml.MappingNode):
        return loader.construct_mapping(node)
    if isinstance(node, yaml.SequenceNode):
        return loader.construct_sequence(node)
    return loader.construct_scalar(node)


for _tag in (f"tag:yaml.org,2002:{name}" for name in ("bool", "int", "float")):
    _Loader.add_constructor(_tag, _or_text(_Loader.yaml_constructors[_tag]))
for _other in ("tag:yaml.org,2002:timestamp", None):  # None: any unknown tag, as of a lone =
    _Loader.add_constructor(_other, _untagged)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)[eE][-+]?[0-9]+$"),
    list("-+0123456789."),
)


def load_documents(data: bytes, place: str) -> list[Any]:
    """Every document in the file, empty ones as None. Raises BadInput."""
    if len(data) > MAX_FILE_BYTES:
        raise BadInput(f"{place}: the file is larger than {MAX_FILE_BYTES // 2**20} MiB")
    text = decode(data, place).replace("\n\ufeff", "\n")  # files that were joined keep their marks
    try:
        if (documents := _json_documents(text)) is not None:
            return documents
        _check_shape(yaml.parse(text, _Loader))
        return list(yaml.load_all(text, _Loader))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise BadInput(f"{place}{line}: {error.problem}") from error
    except (yaml.YAMLError, ValueError, LookupError, RecursionError) as error:
        raise BadInput(f"{place}: not readable: {' '.join(str(error).split())[:200]}") from error


def _json_documents(text: str) -> list[Any] | None:
    """JSON values back to back. Most JSON is YAML too, but not with tabs, and it reads slower."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats, parse_int=_json_int)
    documents, position, ink = [], 0, re.compile(r"\S")
    while start := ink.search(text, position):
        if start[0] != "{":
            return None
        try:
            document, position = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError:
            return None
        documents.append(document)
    return documents


def _json_int(digits: str) -> float:
    return math.inf if len(digits) > _MAX_DIGITS else int(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key {printable(key, 60)} appears twice")
        mapping[key] = value
    return mapping


def _check_shape(events: Iterable[Any]) -> None:
    """Count what the aliases would expand to, before anything is built."""
    sizes: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    nodes = aliased = 0
    for event in events:
        problem = None
        if isinstance(event, yaml.AliasEvent):
            size = sizes.get(str(event.anchor), 0)
            nodes, aliased = nodes + size, aliased + size
            if any(anchor == event.anchor for anchor, _ in opened):
                problem = f"the alias *{event.anchor} is inside what it names"
            elif aliased > _MAX_ALIASED_NODES:
                problem = f"its aliases expand to more than {_MAX_ALIASED_NODES:,} values"
        elif isinstance(event, yaml.ScalarEvent):
            nodes += 1
            sizes[str(event.anchor)] = 1 + len(event.value) // 100
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, nodes))
            nodes += 1
            if len(opened) > _MAX_DEPTH:
                problem = f"it is nested more than {_MAX_DEPTH} deep"
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[str(anchor)] = nodes - before
        if problem:
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)
