"""netcord against the tools that it replaces: `python -m benchmarks`."""
