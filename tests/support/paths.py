"""Where the test inputs are."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "captures"
# Other projects' captures, which can't be part of this one. Tests that read them skip without them.
OUTSIDE = ROOT.parent / "shared" / "captures"
needs_outside_captures = pytest.mark.skipif(not OUTSIDE.is_dir(), reason="the outside captures are absent")
