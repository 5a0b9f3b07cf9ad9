"""The packages depend on each other in one direction, through their public names, and so do their parts."""

import ast
import importlib
from graphlib import TopologicalSorter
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


def own_imports(package):
    """For each module, as the parts of its name, those of the same package that it imports, for types alone or not."""
    paths = {path: path.relative_to(SOURCE).with_suffix("").parts for path in (SOURCE / package).rglob("*.py")}
    names = {path: parts[:-1] if parts[-1] == "__init__" else parts for path, parts in paths.items()}
    modules, graph = set(names.values()), {name: set() for name in names.values()}
    for path, name in names.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = (*paths[path][: -node.level], *(node.module.split(".") if node.module else ()))
                graph[name] |= {one if (one := (*source, alias.name)) in modules else source for alias in node.names}
    return graph


@packages
def test_no_files_import_each_other_in_a_cycle(package):
    graph = own_imports(package)
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


@packages
def test_no_folders_import_each_other_in_a_cycle(package):
    folders = {}
    for name, imported in own_imports(package).items():
        folders.setdefault(name[:2], set()).update(other[:2] for other in imported if other[:2] != name[:2])
    assert len(list(TopologicalSorter(folders).static_order())) == len(folders)


@packages
def test_no_folder_holds_too_many_modules(package):
    for folder in {path.parent for path in (SOURCE / package).rglob("*.py")}:
        assert len([path for path in folder.glob("*.py") if path.name != "__init__.py"]) <= 15, folder


@pytest.mark.parametrize("folder", ["_integrators", "_system"])
def test_steppers_see_only_the_semi_discrete_system(folder):
    graph = own_imports("fdsolver")
    imports = {other for name, imported in graph.items() if name[1:2] == (folder,) for other in imported}
    # Registers are handed recipes, which are plain arrays and arithmetic. No stepper may see one.
    spared = {("fdsolver", "_formulas", "recipe")} if folder == "_system" else set()
    used = {other[1] for other in imports - spared}
    assert used <= {"_integrators", "_system", "_linalg", "_arrays", "_errors", "_stencils", "_stopwatch", "_problem"}
