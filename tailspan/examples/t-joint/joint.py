"""Mesh a peel specimen for CalculiX: two L-shaped substrates, bonded back to back. Units: N, mm, MPa.

The bond lies in the plane z = 0 and runs from y = 0 to y = BOND; x is across the width. At y = 0
each substrate bends away from the other into an arm, whose end is gripped and pulled along z.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Index = NDArray[np.intp]

WIDTH, THICKNESS = 5.0, 1.5
BOND, PEELED = 20.0, 10.0  # the mesh is finest over the first PEELED mm of the bond
BEND, ARM = 3.0, 10.0  # the outer radius of the bend, and the straight length beyond it
BRICK = np.array([(i, j, k) for k in (0, 1) for i, j in [(0, 0), (1, 0), (1, 1), (0, 1)]])


def stations(along: int) -> Array:
    """Return distances along the outer face from the start of the bond, the grip first."""
    bend, few = np.pi / 2 * BEND, max(along // 4, 1)
    rest = PEELED + (BOND - PEELED) * np.linspace(0, 1, few + 1)[1:] ** 2
    return np.r_[-bend - ARM, np.linspace(-bend, 0, few + 1)[:-1], np.linspace(0, PEELED, along + 1), rest]


def turn(distance: Array) -> Array:
    """Return the angle through which the substrate has bent: 0 in the bond, pi / 2 in the arm."""
    return np.clip(-distance / BEND, 0, np.pi / 2)


def lattice(distance: Array, across: int, through: int) -> Array:
    """Return the nodes of the upper substrate, (across + 1, stations, through + 1, 3)."""
    angle = turn(distance)[:, None]
    straight = distance[:, None] + BEND * angle
    radius = BEND - np.linspace(0, THICKNESS, through + 1)
    y = straight * np.cos(angle) - radius * np.sin(angle)
    z = BEND - straight * np.sin(angle) - radius * np.cos(angle)
    x = np.linspace(0, WIDTH, across + 1)[:, None, None]
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def line(*values: float) -> str:
    return ", ".join(f"{value:.12e}" if isinstance(value, float) else str(value) for value in values)


def substrate(name: str, nodes: Array, number: Index, distance: Array, fibre_angle: float) -> Iterator[str]:
    """Yield one substrate. Each row of bricks has material axes that follow the bend."""
    side = 1 if name == "UPPER" else -1
    yield "*NODE, NSET=JOINT"
    yield from (
        line(n, x, y, side * z) for n, (x, y, z) in zip(number.flat, nodes.reshape(-1, 3), strict=True)
    )
    yield f"*NSET, NSET={name}_GRIP"
    yield from map(str, number[:, 0].flat)
    corners = BRICK if side > 0 else np.roll(BRICK, 4, axis=0)
    cos, sin = np.cos(np.radians(fibre_angle)), np.sin(np.radians(fibre_angle))
    for j, angle in enumerate(turn((distance[1:] + distance[:-1]) / 2)):
        row = f"{name}_{j}"
        yield f"*ELEMENT, TYPE=C3D8I, ELSET={row}"
        for i, k in np.ndindex(number.shape[0] - 1, number.shape[2] - 1):
            yield line(number[i, j, k], *number[tuple((corners + np.array([i, j, k])).T)])
        width, length = np.array([1.0, 0, 0]), np.array([0, np.cos(angle), -side * np.sin(angle)])
        yield f"*ORIENTATION, NAME={row}\n" + line(*cos * width + sin * length, *cos * length - sin * width)
        yield f"*SOLID SECTION, ELSET={row}, MATERIAL=CSIC, ORIENTATION={row}"


def elastic_law(stiffness: float) -> Array:
    """Return rows of traction and separation."""
    return np.array([[-stiffness, -1.0], [stiffness, 1.0]])


def bilinear_law(stiffness: float, strength: float, energy: float) -> Array:
    """Return rows of traction and separation: elastic up to the strength, then falling to nothing."""
    onset, parted = strength / stiffness, 2 * energy / strength
    if parted <= onset:
        raise ValueError(f"a fracture energy of {energy} N/mm is spent before damage starts")
    return np.array([[-stiffness, -1.0], [strength, onset], [0, parted], [0, parted + BOND]])


def tributary(positions: Array) -> Array:
    """Return the length that belongs to each of a row of nodes."""
    return np.diff(np.r_[positions[0], (positions[1:] + positions[:-1]) / 2, positions[-1]])


def springs(pairs: Index, areas: Array, laws: dict[int, Array], anchor: int) -> Iterator[str]:
    """Yield a spring in each direction between pairs of nodes (n, 2), numbered on from `anchor`.

    SPRING2 would be the natural element, but CalculiX 2.20 does not converge with a nonlinear one.
    So each spring is a SPRINGA from a fixed anchor to a slider, which moves as the pair separates.
    """
    sizes, groups = np.unique(areas.round(9), return_inverse=True)
    yield f"*NODE, NSET=ANCHOR\n{anchor}, {-2 * BOND}, 0, 0"
    for freedom, law in laws.items():
        sliders = anchor + freedom + 3 * np.arange(len(pairs))
        yield "*NODE, NSET=SLIDERS"
        yield from (f"{slider}, 0, 0, 0" for slider in sliders)
        yield "*EQUATION"
        for slider, (upper, lower) in zip(sliders, pairs, strict=True):
            yield f"3\n{slider}, 1, 1, {upper}, {freedom}, -1, {lower}, {freedom}, 1"
        for group, area in enumerate(sizes):
            yield f"*ELEMENT, TYPE=SPRINGA, ELSET=BOND_{freedom}_{group}"
            yield from (line(slider, anchor, slider) for slider in sliders[groups == group])
            yield f"*SPRING, ELSET=BOND_{freedom}_{group}, NONLINEAR\n"
            yield from (line(traction * area, separation) for traction, separation in law)
    yield "*BOUNDARY\nANCHOR, 1, 3\nSLIDERS, 2, 3"


def cards(
    angles: Sequence[float], laws: dict[int, Array], along: int, across: int, through: int
) -> Iterator[str]:
    """Yield both substrates and the bond between them. `laws` are keyed by degree of freedom."""
    distance = stations(along)
    nodes = lattice(distance, across, through)
    number = 1 + np.arange(2 * nodes.size // 3).reshape(2, *nodes.shape[:3])
    for name, numbers, angle in zip(("UPPER", "LOWER"), number, angles, strict=True):
        yield from substrate(name, nodes, numbers, distance, angle)
    bonded = distance >= 0
    areas = np.outer(tributary(nodes[:, 0, 0, 0]), tributary(distance[bonded]))
    yield from springs(number[..., 0][:, :, bonded].reshape(2, -1).T, areas.ravel(), laws, number.size + 1)


def prepare(
    folder: Path,
    angle: Array,
    K11: float,
    K22: float,
    K33: float,
    tau11: float,
    Gn: float,
    divisions: Sequence[int],
) -> None:
    """Write mesh.inp. `divisions` counts the bricks along the peeled length, across and through."""
    laws = {3: bilinear_law(K11, tau11, Gn), 2: elastic_law(K22), 1: elastic_law(K33)}
    (folder / "mesh.inp").write_text("\n".join(cards(angle.tolist(), laws, *divisions)) + "\n")
