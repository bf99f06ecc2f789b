"""The layers: who may import whom, and who may look inside a space."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import fracspec as fs
from fracspec._spaces.space import Space

ROOT = Path(fs.__file__).parent
LAYERS = [
    "_checks",
    "_errors",
    "_cache",
    "_process",
    "_progress",
    "_pickles",
    "_plots",
    "_kernels",
    "_approx",
    "_linalg",
    "_tracing",
    "_spaces",
    "_special",
    "_samples",
    "_functions",
    "_operators",
    "_problems",
    "_discretise",
    "_solvers",
    "_ivp",
    "_pde",
    "_transfer",
]
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.glob("**/*.py")
    if path != ROOT / "__init__.py"
}


def imports_of(module):
    """The package's modules that one imports anywhere, inside functions too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                candidates = [(*source, alias.name), (*source, "__init__")]
                yield next((name for name in candidates if name in TREES), source or (alias.name,))


def test_imports_point_down_the_layers():
    for module in TREES:
        for imported in imports_of(module):
            assert LAYERS.index(imported[0]) <= LAYERS.index(module[0]), f"{module} imports {imported}"


def test_there_is_no_import_circle():
    order = graphlib.TopologicalSorter({module: set(imports_of(module)) for module in TREES}).static_order()
    assert set(TREES) <= set(order)


def family(cls):
    return [cls, *(member for child in cls.__subclasses__() for member in family(child))]


def test_only_the_spaces_know_their_types_and_private_members():
    types = {cls.__name__ for cls in family(Space) + family(fs.Basis)}
    sources = (path.read_text(encoding="utf-8") for path in ROOT.glob("_spaces/*.py"))
    private = set(re.findall(r"(?:def |self\.)(_[a-z]\w*)", "".join(sources)))
    for module, tree in TREES.items():
        for node in ast.walk(tree) if module[0] != "_spaces" else ():
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass"):
                named = {getattr(part, "id", None) for part in ast.walk(node.args[1])}
                assert not named & types, f"{module}, line {node.lineno}"
            if isinstance(node, ast.Attribute) and node.attr in private:
                owner = ast.unparse(node.value).lower()
                words = ("space", "basis", "source", "transform")
                assert not any(word in owner.split(".")[-1] for word in words), f"{module}: {node.lineno}"


def test_a_folder_has_at_most_fourteen_modules():
    folders = Counter(module[:-1] for module in TREES if module[-1] != "__init__")
    assert max(folders.values()) <= 14, folders.most_common(1)


def test_no_two_classes_share_a_name():
    classes = (node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert not [name for name, count in Counter(node.name for node in classes).items() if count > 1]


def test_modules_share_a_name_only_if_they_do_the_same_job():
    names = Counter(module[-1] for module in TREES)
    assert {name for name, count in names.items() if count > 1} <= {"__init__", "arguments", "result"}
