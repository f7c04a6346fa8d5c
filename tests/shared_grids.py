"""Public grid files that other people made. They lie beside the checkout, and tests skip where they do not."""

from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "grids"


def shared_grid(relative):
    path = FOLDER / relative
    if not path.exists():
        pytest.skip(f"the public grid file ../shared/grids/{relative} is absent")
    return path
