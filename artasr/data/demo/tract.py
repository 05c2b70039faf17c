"""The vocal tract's shape: from articulator positions to cross-sections."""

import numpy as np

# Millimetres. A place is a distance behind the lips along the tract. A gap is the distance to the opposite
# wall, and is negative while soft tissue is pressed against it.
ARTICULATORS = (
    "jaw_opening",
    "lip_gap",
    "lip_protrusion",
    "tongue_tip_place",
    "tongue_tip_gap",
    "tongue_body_place",
    "tongue_body_gap",
    "tongue_root_gap",
    "velum_gap",
)
REFERENCE_LENGTH_MM = 175.0  # every other size is given for a tract this long, and scales with it
SECTIONS = 28
LEAK_MM2 = 0.5  # a closure leaks a little, which stands in for the sound that passes through the cheeks

_PLACES = (np.arange(SECTIONS)[::-1] + 0.5) * REFERENCE_LENGTH_MM / SECTIONS
_REST_GAP = 15.0


def cross_sections(tracks: np.ndarray, length_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """Areas in mm² from glottis to lips (frames, SECTIONS), and of the port to the nose (frames,)."""
    size = length_mm / REFERENCE_LENGTH_MM
    jaw, lips, protrusion, tip_place, tip, body_place, body, root, velum = tracks.T[..., None] / size
    gaps = (
        np.interp(_PLACES, [145, 160], [_REST_GAP, 8])  # the larynx is narrow
        * _squeeze(_REST_GAP + 0.7 * (jaw - 6), 25, 25)
        * _squeeze(tip, tip_place, 11)
        * _squeeze(body, body_place, 25)
        * _squeeze(root, 125, 27)
    )
    areas = 5.5 * gaps**1.5
    # Protrusion narrows the lips and lengthens them. Both add inertance, so less area serves for both.
    areas[:, -1:] = 22 * lips.clip(0) / (1 + protrusion.clip(0) / 5) ** 1.5
    return (areas + LEAK_MM2) * size**2, 20 * velum[:, 0].clip(0) * size**2


def _squeeze(gap: np.ndarray, place: np.ndarray | float, reach: float) -> np.ndarray:
    """The factor by which one articulator narrows or widens each section."""
    # A flat top lets a closure seal wherever it falls between two sections.
    hump = np.minimum(1.1 * np.exp(-(((_PLACES - place) / reach) ** 2)), 1)
    return 1 + hump * (gap.clip(0) / _REST_GAP - 1)
