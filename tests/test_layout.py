"""Which folder may import which, and what `import statespace` brings with it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = ("solvers", "plotting", "statespace", "reducers")
ALLOWED = {
    "solvers": {"solvers"},
    "plotting": {"plotting"},
    "statespace": {"statespace", "solvers"},
    "reducers": {"reducers", "statespace", "solvers"},
}
ON_TOP = {"statespace/__init__.py", "statespace/__main__.py", "statespace/cli.py"}


def imports(path):
    """Each module that the file imports, and whether that happens only inside a function."""
    tree = ast.parse(path.read_text("utf-8"))
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    lazy = {inner for function in functions for inner in ast.walk(function)}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from ((f"{node.module}.{alias.name}", node in lazy) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, node in lazy) for alias in node.names)


@pytest.mark.parametrize("folder", FOLDERS)
def test_imports_point_downward(folder):
    files = [
        p for p in (ROOT / folder).rglob("*.py") if p.relative_to(ROOT).as_posix() not in ON_TOP
    ]
    assert files
    for path in files:
        for name, lazy in imports(path):
            top, second = [*name.split("."), ""][:2]
            assert top not in ("solvers", "plotting", "reducers"), f"{path} imports bare {name}"
            # The error classes are everyone's: a plot's complaint is a StateSpaceError too.
            if top != "statespace" or name.startswith("statespace.solvers.errors."):
                continue
            target = second if second in FOLDERS else "statespace"
            drawn_lazily = lazy and (folder, target) == ("statespace", "plotting")
            assert target in ALLOWED[folder] or drawn_lazily, f"{path} imports {name}"


def test_import_is_light():
    heavy = "matplotlib", "h5py", "distributed", "control", "pymor", "pypardiso"
    program = f"import sys, statespace.reducers; print([m for m in {heavy} if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
