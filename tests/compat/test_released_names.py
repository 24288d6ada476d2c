"""What programs could name in the earlier releases, read from their source in the git history."""

import ast
import importlib
import inspect
import subprocess
import sys
import textwrap

import pytest

from slicebroker.api.manifests import read_manifests
from slicebroker.api.substrate import SubstrateSpec
from slicebroker.compat.table import OLD_NAMES
from slicebroker.controller.ledger.formats.reading import read
from slicebroker.controller.ledger.formats.substrate import pack_substrate
from testbed.generate import ROOT
from testbed.upgrade.release import RELEASES, check_out

# Those of each release's tests that start no server and train no model.
_SECOND_TESTS = [
    "tests/controller/test_accounts.py",
    "tests/controller/test_async_writer.py",
    "tests/controller/test_ledger_manager.py",
    "tests/controller/test_measuring.py",
    "tests/controller/test_quarantine.py",
    "tests/controller/test_queue_and_cache.py",
    "tests/controller/test_steps_and_swaps.py",
    "tests/controller/test_write_queue.py",
    "tests/admission/test_ledger.py",
    "tests/controller/test_status_updater.py",
    "tests/controller/test_stored_formats.py",
    "tests/enforcement/test_plan.py",
    "tests/telemetry/test_sla.py",
]
_FIRST_TESTS = [
    "tests/controller/test_books.py",
    "tests/controller/test_news.py",
    "tests/controller/test_publisher.py",
    "tests/controller/test_quarantine.py",
    "tests/enforcement/test_plan.py",
    "tests/admission/test_ledger.py",
    "tests/admission/test_prices.py",
]
UNIT_TESTS = {RELEASES["0.1"]: _FIRST_TESTS, RELEASES["0.2"]: _SECOND_TESTS}


@pytest.fixture(scope="module", params=RELEASES.values(), ids=RELEASES)
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release") / "source"
    return check_out(folder, request.param, ("operator", "tests"))


def assigned(node):
    targets = getattr(node, "targets", None) or [getattr(node, "target", None)]
    return [leaf for target in filter(None, targets) for leaf in ast.walk(target)]


def names_in(body):
    for node in body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            yield from ((leaf.id, node) for leaf in assigned(node) if isinstance(leaf, ast.Name))


def public(body):
    return [(name, node) for name, node in names_in(body) if not name.startswith("_")]


def attributes(node):
    stores = (leaf for leaf in ast.walk(node) if isinstance(leaf, ast.Attribute))
    ours = (leaf for leaf in stores if getattr(leaf.value, "id", "") == "self")
    return {leaf.attr for leaf in ours if isinstance(leaf.ctx, ast.Store) and leaf.attr[0] != "_"}


def has_member(cls, name):
    """Return True if the class has it, declares it, or assigns it to `self` in a method."""
    if hasattr(cls, name):
        return True
    bases = [base for base in cls.__mro__ if base.__module__.startswith("slicebroker")]
    declared = (name in inspect.get_annotations(base) for base in bases)
    trees = (ast.parse(textwrap.dedent(inspect.getsource(base))) for base in bases)
    return any(declared) or any(name in attributes(tree) for tree in trees)


def signature_faults(place, positional, keywords, defaults, function, renamed):
    """Every call that the old signature took, the new one has to take."""
    new = [renamed.get(f"{place}({name})", name) for name in positional]
    keywords = {renamed.get(f"{place}({name})", name): None for name in keywords}
    signature = inspect.signature(function)
    if list(signature.parameters)[: len(new)] != new:
        yield f"{place}({', '.join(positional)}) is now {list(signature.parameters)}"
        return
    try:
        signature.bind(*new, **keywords)
        signature.bind(*new[: len(new) - defaults], **keywords)
    except TypeError as error:
        yield f"{place}: {error}"


def function_faults(place, node, function, renamed):
    if inspect.isfunction(function):
        positional = [argument.arg for argument in node.args.posonlyargs + node.args.args]
        keywords = [argument.arg for argument in node.args.kwonlyargs]
        defaults = len(node.args.defaults)
        yield from signature_faults(place, positional, keywords, defaults, function, renamed)


def has_default(field):
    value = ast.unparse(field.value) if field.value else None
    return value is not None and (not value.startswith("field(") or "default" in value)


def class_faults(name, node, cls, renamed):
    for member in sorted({*dict(public(node.body)), *attributes(node)}):
        if not has_member(cls, member):
            yield f"{name}.{member} is gone"
    for member, child in names_in(node.body):
        if isinstance(child, ast.FunctionDef) and (member == "__init__" or member[0] != "_"):
            place = name if member == "__init__" else f"{name}.{member}"
            yield from function_faults(place, child, getattr(cls, member, None), renamed)
    if any("dataclass" in ast.unparse(each) for each in node.decorator_list) and not node.bases:
        fields = [child for child in node.body if isinstance(child, ast.AnnAssign)]
        taken = [f for f in fields if "init=False" not in ast.unparse(f)]
        defaults = sum(map(has_default, taken))
        yield from signature_faults(name, [f.target.id for f in taken], [], defaults, cls, renamed)


def module_faults(name, tree):
    try:
        module = importlib.import_module(f"slicebroker.{name}")
    except ImportError as error:
        yield str(error)
        return
    renamed = OLD_NAMES.get(name, ("", {}))[1]
    for member, node in public(tree.body):
        if not hasattr(module, member):
            yield f"{member} is gone"
        elif isinstance(node, ast.ClassDef):
            yield from class_faults(member, node, getattr(module, member), renamed)
        elif isinstance(node, ast.FunctionDef):
            yield from function_faults(member, node, getattr(module, member), renamed)


def test_every_public_module_class_function_attribute_and_argument_is_still_there(release):
    package, faults, modules = release.folder / "operator" / "slicebroker", [], 0
    for path in sorted(package.rglob("[a-z]*.py")):
        name = ".".join(path.relative_to(package).with_suffix("").parts)
        faults += [f"{name}: {fault}" for fault in module_faults(name, ast.parse(path.read_text()))]
        modules += 1
    assert modules > 100
    assert not faults, "\n".join(["add these to slicebroker/compat/table.py:", *faults])


def test_its_unit_tests_pass_unchanged(release):
    for folder in ("testbed", "examples"):
        (release.folder / folder).symlink_to(ROOT / folder)
    pytest = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "--tb=short",
        "--import-mode=importlib",
        *UNIT_TESTS[release.commit],
    ]
    done = subprocess.run(pytest, cwd=release.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_it_opens_a_ledger_whose_substrate_uses_every_newer_field(release):
    manifests = read_manifests([ROOT / "examples" / "lab.yaml"])
    (substrate,) = (spec.manifest() for spec in manifests.substrates.values())
    substrate["pricing"] |= {"charge": "Price", "floorPerHour": 1}
    telemetry = {"prometheus": {"url": "http://127.0.0.1:1"}, "queries": {"delayMs": "d"}}
    spec = SubstrateSpec.model_validate(
        substrate | {"cell": {"capacity": "9M"}, "telemetry": telemetry}
    )
    assert "allowUserspaceDatapath" in str(substrate)
    stored = {"formatVersion": 1, "substrate": pack_substrate(spec)}
    assert read("lab", stored).substrate == spec
    code = (
        f"import sys; sys.path.insert(0, {str(release.folder / 'operator')!r}); "
        "from slicebroker.controller import ledger_format as old; "
        f"spec = old.read('lab', {stored!r}).substrate; "
        "resources = getattr(spec, 'all_resources', spec.resources); "
        "print(old.read.__code__.co_filename, *(r.name for r in resources))"
    )
    source, *resources = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert source.startswith(str(release.folder))
    assert resources == [resource.name for resource in spec.all_resources]


def test_old_names_are_the_new_objects_and_take_old_keywords_and_patches(monkeypatch):
    from slicebroker.controller.lineup import Lineup

    from slicebroker.controller.scheduler.queue import FairQueue
    from slicebroker.enforcement import loop
    from slicebroker.kube import loop as new_loop

    assert Lineup is FairQueue
    context = loop.Context("s", None, 1, may_act=print, on_error=print, deadlines=loop.Deadlines())
    assert context.may_act is context.is_leader is print
    with monkeypatch.context() as patch:
        patch.setattr(loop, "Pace", "patched")
        assert new_loop.RateLimiter == "patched"
    assert loop.Pace is new_loop.RateLimiter and inspect.isclass(loop.Pace)
    with pytest.raises(AttributeError, match="Unheard"):
        loop.Unheard  # noqa: B018


def test_the_operator_runs_without_the_hook():
    code = """if True:
        import sys
        import slicebroker.cli.run, slicebroker.controller.handlers, slicebroker.diagnostics.doctor
        from slicebroker.enforcement.wiring.enforcer import Enforcer
        ours = {name: module for name, module in sys.modules.items() if "slicebroker" in name}
        assert {type(module) for module in ours.values()} == {type(sys)}
        assert not hasattr(Enforcer.__init__, "__wrapped__")
        print(*sorted(name.rpartition(".")[2] for name in ours if ".compat." in name))
    """
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert loaded == ["enforcement_names", "importer", "table"]


def test_a_moved_module_still_runs_as_a_program():
    command = [sys.executable, "-m", "testbed.kind", "--help"]
    assert "--kubernetes" in subprocess.check_output(command, cwd=ROOT, text=True)
