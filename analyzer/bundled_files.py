"""Where the plugins and sample captures are, in a wheel or in a checkout."""

from pathlib import Path
from typing import Literal


def bundled_folder(name: Literal["plugins", "captures"]) -> Path:
    package = Path(__file__).parent
    installed = package / "bundled" / name
    return installed if installed.is_dir() else package.parent / name
