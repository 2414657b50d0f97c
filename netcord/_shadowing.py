"""Importing this module fails clearly if a user's own file hides one of the packages that netcord needs."""

import sys
from importlib.util import find_spec
from pathlib import Path

for name in ("analyzer", "dissectors"):
    spec = find_spec(name)
    ours = Path(__file__).parents[1] / name / "__init__.py"
    if spec and spec.origin and ours.exists() and not ours.samefile(spec.origin):
        theirs = Path(spec.origin).parent if spec.submodule_search_locations else spec.origin
        text = f"{theirs} hides netcord's own package {name}. Rename it, or move it to another folder."
        if sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)].endswith("netcord"):
            print(f"netcord: {text}", file=sys.stderr)
            raise SystemExit(2)
        raise ImportError(text, name=name, path=spec.origin)
