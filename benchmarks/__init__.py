"""Speed beside peers. Run a module from the project's root: `python -m benchmarks.speed.kernel`."""
