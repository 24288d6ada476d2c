"""Reads YAML and JSON as kubectl does, within limits on a file's size, values and depth."""

import json
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from slicebroker.errors import BadInput
from slicebroker.text import decode, printable


@dataclass(frozen=True)
class Limits:
    """Says what one kind of file may hold. Keys, lists and mappings count as values too."""

    mebibytes: int
    values: int
    repeated_keys: bool = False  # if they are allowed, the last one counts

    @property
    def size(self) -> int:
        return self.mebibytes * 2**20


MANIFESTS = Limits(64, 5_000_000)  # kubectl prints about 130 values for a decided request
MAX_FILE_BYTES = MANIFESTS.size
SETTINGS = Limits(1, 20_000, repeated_keys=True)  # a plan, a recipe or a model's description

_MAX_DEPTH = 64
_MAX_ITEMS = 500_000  # more requests than fit into the largest file
_MAX_ALIASED_VALUES = 1_000_000
_MAX_DIGITS = 310  # a longer number is infinite, for its field to refuse
_LONGEST_TYPED = 10_000  # a longer scalar is text, whatever it looks like

_TOO_DEEP = f"it is nested more than {_MAX_DEPTH} deep"
_TOO_LONG = f"a list or a mapping has more than {_MAX_ITEMS:,} items"
_TOO_MANY_DOCUMENTS = f"it has more than {_MAX_ITEMS:,} documents"

_JSON_VALUE = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[{]|[^\s,:"\[\]{}]++')
_INK = re.compile(r"\S")
_TAG = "tag:yaml.org,2002:"
_FITTING_TAGS = {"mapping": ("map", "set"), "list": ("seq", "omap", "pairs")}

_Parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class Unreadable(BadInput):
    """Says why a file is not YAML or JSON, or which limit it is over."""

    def __init__(self, place: str, problem: str, line: int | None = None) -> None:
        super().__init__(f"{place}{f', line {line}' if line else ''}: {problem}")
        self.line = line


def read_document(path: Path, limits: Limits = SETTINGS) -> Any:
    """Return a file's only document, or None if it is empty. Raises OSError and BadInput."""
    with path.open("rb") as file:
        documents = load_documents(file.read(limits.size + 1), str(path), limits)
    if len(documents) > 1:
        raise Unreadable(str(path), f"it has {len(documents)} documents, and may have only one")
    return documents[0] if documents else None


def load_documents(data: bytes, place: str, limits: Limits = MANIFESTS) -> list[Any]:
    """Return every document in a file, with None for an empty one. Raises BadInput."""
    if len(data) > limits.size:
        raise Unreadable(place, f"the file is larger than {limits.mebibytes} MiB")
    text = decode(data, place).replace("\n\ufeff", "\n")  # files that were joined keep their marks
    try:
        documents = _json_documents(text, limits)
        return _YamlReader(text, limits).documents() if documents is None else documents
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise Unreadable(place, printable(str(error.problem), 200), line) from error
    except (yaml.YAMLError, ValueError) as error:
        raise Unreadable(place, f"not readable: {' '.join(str(error).split())[:200]}") from error


def _fault(problem: str, event: Any = None) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event and event.start_mark)


def _too_many_values(limits: Limits) -> str:
    return f"it has more than {limits.values:,} values"


def _repeated(key: object) -> str:
    return f"the key {printable(str(key), 60)} appears twice"


def _json_documents(text: str, limits: Limits) -> list[Any] | None:
    """Return the JSON objects that stand back to back in `text`, or None if it is not JSON.

    Most JSON is YAML too, but not with tabs, and it reads slower.
    """
    hook = None if limits.repeated_keys else _without_repeats
    decoder = json.JSONDecoder(object_pairs_hook=hook, parse_int=_json_int)
    documents: list[Any] = []
    position = 0
    while start := _INK.search(text, position):
        if start[0] != "{":
            return None
        if not documents and any(islice(_JSON_VALUE.finditer(text), limits.values, None)):
            raise _fault(_too_many_values(limits))  # the decoder cannot be stopped halfway
        if len(documents) == _MAX_ITEMS:
            raise _fault(_TOO_MANY_DOCUMENTS)
        try:
            document, position = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError:
            return None
        except RecursionError:
            raise _fault(_TOO_DEEP) from None
        _check_json_shape(document, 1)
        documents.append(document)
    return documents


def _check_json_shape(collection: dict[str, Any] | list[Any], depth: int) -> None:
    if depth > _MAX_DEPTH:
        raise _fault(_TOO_DEEP)
    if len(collection) > _MAX_ITEMS:
        raise _fault(_TOO_LONG)
    for item in collection.values() if isinstance(collection, dict) else collection:
        if isinstance(item, (dict, list)):
            _check_json_shape(item, depth + 1)


def _json_int(digits: str) -> float:
    return math.inf if len(digits) > _MAX_DIGITS else int(digits)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(pairs) > _MAX_ITEMS:
        raise _fault(_TOO_LONG)
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise _fault(_repeated(key))
        mapping[key] = value
    return mapping


class _Scalars(yaml.resolver.Resolver):
    """Gives YAML's scalars their types. Times stay text, and 1e3 is a number."""

    def value_of(self, text: str, tag: str | None, plain: bool) -> Any:
        """Return the scalar's value, or its text if its tag is unknown or does not fit it.

        The message about such a scalar can then name its field.
        """
        if len(text) > _LONGEST_TYPED:
            return text
        if tag in (None, "!"):
            resolve: Any = self.resolve  # older stubs give it no types
            tag = resolve(yaml.ScalarNode, text, (plain, False))
        constructor: Any = yaml.constructor.SafeConstructor()
        if tag not in constructor.yaml_constructors or tag in (f"{_TAG}str", f"{_TAG}timestamp"):
            return text
        if tag == f"{_TAG}int" and len(text) > _MAX_DIGITS:
            return math.inf
        try:
            return constructor.construct_document(yaml.ScalarNode(tag, text))
        except (ValueError, LookupError, OverflowError):
            return text


_Scalars.add_implicit_resolver(
    f"{_TAG}float",
    re.compile(r"^[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)[eE][-+]?[0-9]+$"),
    list("-+0123456789."),
)


@dataclass(frozen=True, slots=True)
class _Anchored:
    value: Any
    values: int  # how many an alias of it stands for
    levels: int  # of lists and mappings


class _YamlReader:
    """Builds documents from the events of PyYAML's parser, and stops at the first limit.

    PyYAML's own loader first builds a tree of the whole document, at over 300 bytes a value.
    """

    def __init__(self, text: str, limits: Limits) -> None:
        self._next, self._limits = _Parser(text).get_event, limits
        self._scalar = lru_cache(4096)(_Scalars().value_of)  # so equal keys share one string
        self._anchors: dict[str, _Anchored | None] = {}  # None while it is being read
        self._values = self._aliased = self._deepest = 0

    def documents(self) -> list[Any]:
        documents: list[Any] = []
        while not isinstance(event := self._next(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent):
                if len(documents) == _MAX_ITEMS:
                    raise _fault(_TOO_MANY_DOCUMENTS, event)
                self._anchors.clear()
                documents.append(self._value(event, 0))
        return documents

    def _value(self, event: Any, depth: int) -> Any:
        """Return the value that starts with `event`, inside `depth` lists and mappings."""
        if event.anchor is None:
            return self._build(event, depth)
        if isinstance(event, yaml.AliasEvent):
            return self._follow(event, depth)
        if len(self._anchors) == _MAX_ITEMS:
            raise _fault(f"it has more than {_MAX_ITEMS:,} anchors", event)
        self._anchors[event.anchor] = None
        before, deepest, self._deepest = self._values, self._deepest, depth
        value = self._build(event, depth)
        self._anchors[event.anchor] = _Anchored(value, self._values - before, self._deepest - depth)
        self._deepest = max(deepest, self._deepest)
        return value

    def _follow(self, alias: Any, depth: int) -> Any:
        """Return what an alias names, and count it as if it were written out here."""
        if alias.anchor not in self._anchors:
            raise _fault(f"the alias *{alias.anchor} has no anchor before it", alias)
        if (named := self._anchors[alias.anchor]) is None:
            raise _fault(f"the alias *{alias.anchor} is inside what it names", alias)
        self._aliased += named.values
        if self._aliased > _MAX_ALIASED_VALUES:
            raise _fault(f"its aliases expand to more than {_MAX_ALIASED_VALUES:,} values", alias)
        self._count(named.values, alias)
        self._reach(depth + named.levels, alias)
        return named.value

    def _build(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            self._count(1 + len(event.value) // 100, event)  # aliases multiply a long text too
            try:
                return self._scalar(event.value, event.tag, event.implicit[0])
            except yaml.MarkedYAMLError as error:
                raise _fault(str(error.problem), event) from error
        self._count(1, event)
        self._reach(depth + 1, event)
        kind = "mapping" if isinstance(event, yaml.MappingStartEvent) else "list"
        tag = event.tag or ""
        if tag.startswith(_TAG) and (name := tag.removeprefix(_TAG)) not in _FITTING_TAGS[kind]:
            raise _fault(f"expected !!{name}, but found a {kind}", event)
        return self._mapping(depth + 1) if kind == "mapping" else self._list(depth + 1)

    def _list(self, depth: int) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := self._next(), yaml.SequenceEndEvent):
            if len(items) == _MAX_ITEMS:
                raise _fault(_TOO_LONG, event)
            items.append(self._value(event, depth))
        return items

    def _mapping(self, depth: int) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        merged: dict[Any, Any] = {}
        while not isinstance(event := self._next(), yaml.MappingEndEvent):
            if len(own) == _MAX_ITEMS:
                raise _fault(_TOO_LONG, event)
            key = self._value(event, depth)
            if isinstance(key, (dict, list)):
                raise _fault("a list or a mapping cannot be a key", event)
            if key in own and not self._limits.repeated_keys:
                raise _fault(_repeated(key), event)
            value = self._value(self._next(), depth)
            if key == "<<" and not getattr(event, "style", None):  # in quotes, it is a key like any
                for source in reversed(value) if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise _fault("<< takes a mapping or a list of mappings", event)
                    merged |= source
            else:
                own[key] = value
        return merged | own if merged else own

    def _count(self, values: int, event: Any) -> None:
        self._values += values
        if self._values > self._limits.values:
            raise _fault(_too_many_values(self._limits), event)

    def _reach(self, depth: int, event: Any) -> None:
        if depth > _MAX_DEPTH:
            raise _fault(_TOO_DEEP, event)
        self._deepest = max(self._deepest, depth)
