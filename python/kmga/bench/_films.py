"""The reflectance of three thin films, whose fit has thousands of narrow minima."""

from pathlib import Path

from . import _fits
from ._trial import Trial

#: The layers lie on silicon, the lowest first. Each has a rough index and a rough thickness in nm.
_LAYERS = {
    "thin": ((1.46, 120), (2.3, 80), (1.38, 160)),
    "thick": ((1.5, 400), (2.2, 250), (1.7, 600)),
    "mixed": ((2.0, 700), (1.4, 150), (2.4, 350)),
}
NAMES = tuple(_LAYERS)
_INDEX_BOUNDS, _THICKNESS_BOUNDS = (1.1, 3), (0, 1500)


def trial(name: str, seed: int, folder: Path) -> Trial:
    parameters: list[tuple[float, float, float]] = [
        row
        for index, thickness in _LAYERS[name]
        for row in ((index, *_INDEX_BOUNDS), (thickness, *_THICKNESS_BOUNDS))
    ]
    return _fits.trial_of(_fits.Fit(_fits.film, _fits.WAVELENGTHS, parameters), seed)
