"""Speed, memory and reproduced results. Run a module with `python -m benchmarks.NAME`."""
