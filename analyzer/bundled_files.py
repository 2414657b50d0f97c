"""Where the plugins and sample captures are, in a wheel or in a checkout."""

from pathlib import Path
from typing import Literal


def bundled_folder(name: Literal["plugins", "captures"]) -> Path:
    package = Path(__file__).parent
    installed = package / "bundled" / name
    return installed if installed.is_dir() else package.parent / name


def bundled_plugins() -> dict[str, Path]:
    """The bundled files, by the name that `--plugin` or `--load` takes."""
    return {file.stem.replace("_", "-"): file for file in sorted(bundled_folder("plugins").glob("[a-z]*.py"))}
