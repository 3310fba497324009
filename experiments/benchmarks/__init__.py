"""The parts of `experiments/benchmark.py`. Each module has a `measure` that yields rows."""
