"""One module for each paper, found by `benchmarks.reproduce`.

A module defines `report() -> str`: its whole section of docs/reproduced-results.md in Markdown,
from the `## ` heading on, with each printed figure beside ours and the differences explained.
"""
