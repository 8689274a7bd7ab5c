"""Recompute docs/reproduced-results.md: `python -m benchmarks.reproduce [MODULE ...]`."""

from __future__ import annotations

import importlib
import pkgutil
import sys
from collections.abc import Sequence

import statespace
from benchmarks import reproductions
from benchmarks.harness import ROOT, publish

PAGE = "docs/reproduced-results.md"


def main(names: Sequence[str] = ()) -> None:
    """Rewrite the sections of the named papers, or of all. A new paper's section goes last."""
    known = [module.name for module in pkgutil.iter_modules(reproductions.__path__)]
    for name in set(names) - set(known):
        raise SystemExit(f"There is no reproduction {name!r}; choose from {', '.join(known)}.")
    for name in names or known:
        with statespace.configure(progress=False):
            section = importlib.import_module(f"{reproductions.__name__}.{name}").report()
        page = (ROOT / PAGE).read_text("utf-8")
        if f"<!-- {name} -->" not in page:
            (ROOT / PAGE).write_text(f"{page}\n<!-- {name} -->\n<!-- /{name} -->\n", "utf-8")
        publish(PAGE, name, section.strip())


if __name__ == "__main__":
    main(sys.argv[1:])
