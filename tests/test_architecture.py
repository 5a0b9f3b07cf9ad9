"""The packages depend on each other in one direction, through their public names."""

import ast
import importlib
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src"
MAY_IMPORT = {
    "analytic": set(),
    "fdsolver": set(),
    "cases": {"fdsolver", "analytic"},
    "verification": {"fdsolver", "analytic", "cases"},
}
packages = pytest.mark.parametrize("package", MAY_IMPORT)


def absolute_imports(package):
    """Each module that the package imports, with the names that it takes from it."""
    for path in (SOURCE / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((alias.name, []) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module, [alias.name for alias in node.names]


@packages
def test_imports_go_one_way_and_use_public_names(package):
    for module, names in absolute_imports(package):
        top = module.split(".")[0]
        if top in MAY_IMPORT and top != package:
            assert module in MAY_IMPORT[package]
            assert set(names) <= {"*", *importlib.import_module(module).__all__}


def test_the_exact_solutions_do_not_use_the_solvers_compiler():
    assert not {module.split(".")[0] for module, _ in absolute_imports("analytic")} & {"numba", "llvmlite"}


@packages
def test_every_module_is_private_and_every_public_name_exists(package):
    for path in (SOURCE / package).rglob("*.py"):
        assert any(part.startswith("_") for part in path.relative_to(SOURCE / package).parts), path
    module = importlib.import_module(package)
    assert all(hasattr(module, name) for name in module.__all__)
