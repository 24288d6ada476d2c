"""An import hook that answers to old names, from a table in the form of `compat.table`.

It does nothing until a program asks for an old name, so the operator itself runs without it. Type
checkers do not see the old names, which keeps them out of our own code.
"""

import functools
import importlib
import sys
from collections.abc import Callable, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

Table = Mapping[str, tuple[str, Mapping[str, str]]]


class _Entry:
    """One module of an earlier release."""

    def __init__(self, package: str, home: str, names: Mapping[str, str]) -> None:
        self._package = package
        self.home = f"{package}.{home}"
        self.names = names
        self.patched: dict[str, object] = {}  # what each name was before it was first set
        self._aliased = False

    def locate(self, old: str) -> tuple[ModuleType, str]:
        """Where one of its top-level names is now."""
        module, _, name = self.names.get(old, old).rpartition(":")
        return importlib.import_module(f"{self._package}.{module}" if module else self.home), name

    def alias_members(self) -> None:
        """Let its classes and functions take their old attributes and keywords too."""
        if self._aliased:
            return
        self._aliased = True
        for key, new in self.names.items():
            path, _, keyword = key.rstrip(")").partition("(")
            top, _, member = path.partition(".")
            if not member and not keyword:
                continue
            owner: Any
            owner, name = self.locate(top)
            if isinstance(getattr(owner, name), type):
                owner = getattr(owner, name)
                name = self.names.get(path, member) if member else "__init__"
            if keyword:
                setattr(owner, name, _with_keyword(getattr(owner, name), keyword, new))
            elif ":" in new:
                setattr(owner, member, getattr(*self.locate(key)))
            else:
                setattr(owner, member, _Alias(new))


class _Alias:
    """Another name for a method or an attribute."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return getattr(owner, self._name, self)
        return getattr(instance, self._name)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self._name, value)


def _with_keyword(function: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    return call


def _is_old_name(module: ModuleType, entry: _Entry, name: str) -> bool:
    is_package = "__path__" in vars(module)
    if name.startswith("__") or (is_package and PathFinder.find_spec(name, module.__path__)):
        return False
    return name in entry.names or entry.home != module.__name__


class _Module(ModuleType):
    """Reads and writes of an old name go to the new one, so patching it has its effect too."""

    __entry__: _Entry

    def _forwards(self, name: str) -> bool:
        return _is_old_name(self, self.__entry__, name)

    def __getattr__(self, name: str) -> Any:
        if name == "__all__" and self.__entry__.home != self.__name__:
            return [each for each in dir(self) if not each.startswith("_")]
        if not self._forwards(name):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        importlib.import_module(self.__entry__.home)
        self.__entry__.alias_members()  # a module that became a package has not done so yet
        return getattr(*self.__entry__.locate(name))

    def __setattr__(self, name: str, value: object) -> None:
        if self._forwards(name):
            module, new = self.__entry__.locate(name)
            if hasattr(module, new):
                self.__entry__.patched.setdefault(name, getattr(module, new))
            setattr(module, new, value)
        else:
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        """Patching tools undo a patch of a name that is not in `vars(module)` by deleting it."""
        if name in self.__entry__.patched:
            setattr(*self.__entry__.locate(name), self.__entry__.patched.pop(name))
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        old = filter(str.isidentifier, self.__entry__.names)
        return sorted({*vars(self), *vars(importlib.import_module(self.__entry__.home)), *old})


class _Loader(SourceFileLoader):
    """Makes a module that has no file any more."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module = _Module(spec.name)
        vars(module)["__entry__"] = _entries[spec.name]
        return module

    def exec_module(self, module: ModuleType) -> None:
        importlib.import_module(_entries[self.name].home)
        for other in _entries.values():  # its objects hand out those of other modules
            if other.home in sys.modules:
                other.alias_members()

    def get_code(self, fullname: str) -> CodeType | None:
        """Return code that runs the new module, for `python -m`."""
        run = f"runpy.run_module({_entries[fullname].home!r}, run_name='__main__', alter_sys=True)"
        return compile(f"import runpy; {run}", fullname, "exec")


class _Finder:
    """Python asks it last, and so only about modules that have no file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, _Loader(name, "")) if name in _entries else None


_entries: dict[str, _Entry] = {}  # by the old module's full name


def install(package: str, table: Table) -> None:
    """Make the old modules of this table importable."""
    _entries.update({f"{package}.{old}": _Entry(package, *new) for old, new in table.items()})
    sys.meta_path.append(_Finder())


def serve_old_names(module_name: str) -> None:
    """Have a module that still exists answer to its old names too, once it is asked for one."""
    module, entry = sys.modules[module_name], _entries[module_name]

    def on_missing(name: str) -> Any:
        if not _is_old_name(module, entry, name):
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        vars(module).pop("__getattr__", None)
        vars(module)["__entry__"] = entry
        module.__class__ = _Module
        return getattr(module, name)

    vars(module)["__getattr__"] = on_missing
