"""Rules for the source that no linter has. Each check is first shown a piece of code that breaks its rule."""

import ast
import graphlib
from pathlib import Path

import grimp
import pytest

import artasr
from artasr.models.adaptation import AdaptingNormaliser
from artasr.models.speech_model import SpeechModel

PACKAGE = Path(artasr.__file__).parent
SOURCES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in sorted(PACKAGE.rglob("*.py"))}
DOCUMENTED = {"_replace", "_asdict", "_fields", "_make", "_exit"}  # of named tuples, and os._exit


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in DOCUMENTED


def foreign_private_names(tree):
    """Those that the module imports, or reaches by a dot or by getattr, and does not define."""
    defined, used, imported = set(), set(), set()
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name):
                used.add(name)
            case ast.Call(func=ast.Name(id="getattr" | "setattr"), args=[_, ast.Constant(value=name), *_]):
                used.add(name)
            case ast.Import(names=names) | ast.ImportFrom(names=names):
                dotted = [getattr(node, "module", None) or "", *(alias.name for alias in names)]
                imported.update(part for name in dotted for part in name.split("."))
    return set(filter(is_private, imported | (used - defined)))


def test_no_module_uses_anothers_private_name():
    wrong = "from a import _b\nimport c._d\ne._f = g._h()\ngetattr(i, '_j')\nself._k = self._k + self._l"
    assert foreign_private_names(ast.parse(wrong)) == {"_b", "_d", "_f", "_h", "_j", "_l"}
    assert {
        str(path): names for path, tree in SOURCES.items() if (names := foreign_private_names(tree))
    } == {}


def classes_tested(tree):
    """The names in isinstance, issubclass, class patterns and comparisons of type(); and the kinds compared with."""
    found = set()
    for node in ast.walk(tree):
        match node:
            case (
                ast.Call(func=ast.Name(id="isinstance" | "issubclass"), args=[_, tested])
                | ast.MatchClass(cls=tested)
            ):
                parts = [tested]
            case ast.Compare(
                left=ast.Call(func=ast.Name(id="type")) | ast.Attribute(attr="kind" | "__class__")
            ):
                parts = node.comparators
            case _:
                parts = []
        for inner in (inner for part in parts for inner in ast.walk(part)):
            found |= {getattr(inner, field, None) for field in ("id", "attr", "value")}
    return found


def subclasses(base):
    return {found for child in base.__subclasses__() for found in (child, *subclasses(child))}


def test_no_models_class_is_tested_outside_its_own_packages():
    wrong = "isinstance(m, A | models.B)\ntype(m) is C\nm.kind == 'd'\nmatch m:\n    case E(): pass"
    assert classes_tested(ast.parse(wrong)) >= {"A", "B", "C", "d", "E"}
    homes = {}
    for model in (*subclasses(SpeechModel), AdaptingNormaliser):
        if model.__module__.startswith("artasr."):
            # A network's tier outputs are part of its recipe.
            own = {model.__module__.split(".")[2], *["neural"] * (model.__name__ == "OutputTiers")}
            homes |= dict.fromkeys([model.__name__, vars(model).get("kind", model.__name__)], own)
    assert {"GaussianHMM", "hmm", "ProductionModel", "FeatureTiers"} < homes.keys()
    assert [
        (str(path), name)
        for path, tree in SOURCES.items()
        for name in classes_tested(tree) & homes.keys()
        if not (path.parts[0] in ("models", "recipes") and Path(path.parts[1]).stem in homes[name])
    ] == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    graph = grimp.build_graph("artasr", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    graphlib.TopologicalSorter(imports).prepare()
    imports["artasr.errors"] = {"artasr.recogniser.recogniser"}
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports).prepare()
