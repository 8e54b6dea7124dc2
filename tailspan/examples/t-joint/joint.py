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
BOND, PEELED = 20.0, 8.0  # the crack stays within the first PEELED mm, where the mesh is finest
BEND, ARM = 3.0, 5.0  # the outer radius of the bend, and the straight length beyond it
BRICK = np.array([(i, j, k) for k in (0, 1) for i, j in [(0, 0), (1, 0), (1, 1), (0, 1)]])
GAUSS = (1 + np.array([1, -1]) / np.sqrt(3)) / 2


def stations(along: int) -> Array:
    """Return distances along the outer face from the start of the bond, the grip first."""
    bend, few = np.pi / 2 * BEND, max(along // 8, 1)
    return np.r_[
        np.linspace(-bend - ARM, -bend, few, endpoint=False),
        np.linspace(-bend, 0, 2 * few, endpoint=False),
        np.linspace(0, PEELED, along + 1),
        PEELED + (BOND - PEELED) * np.linspace(0, 1, few + 1)[1:] ** 2,
    ]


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


def bond(faces: Index, y: Array, laws: Sequence[Array], anchor: int) -> Iterator[str]:
    """Yield springs along x, y and z between the faces (2, across + 1, rows), numbered on from `anchor`.

    The springs sit at the Gauss points across the width: at the edges they would resist twisting three
    times too much. Each runs from a fixed anchor to a slider, which an equation moves by the separation.
    """
    across = faces.shape[1] - 1
    sliders = anchor + 1 + np.arange(len(y) * 6 * across).reshape(-1, 3, across, 2)
    yield f"*NODE, NSET=ANCHOR\n{anchor}, {-2 * BOND}, 0, 0\n*NODE, NSET=SLIDERS"
    yield from (f"{slider}, 0, 0, 0" for slider in sliders.flat)
    yield "*BOUNDARY\nANCHOR, 1, 3\nSLIDERS, 2, 3\n*EQUATION"
    for (row, axis, i, point), slider in np.ndenumerate(sliders):
        yield f"5\n{slider}, 1, 1"
        weights = np.outer([-1, 1], np.roll(GAUSS, point)).flat
        for node, weight in zip(faces[:, i : i + 2, row].flat, weights, strict=True):
            yield line(node, axis + 1, weight)
    for row, area in enumerate(tributary(y) * WIDTH / (2 * across)):
        for axis, law in enumerate(laws):
            yield f"*ELEMENT, TYPE=SPRINGA, ELSET=BOND_{row}_{axis}"
            yield from (line(slider, anchor, slider) for slider in sliders[row, axis].flat)
            yield f"*SPRING, ELSET=BOND_{row}_{axis}, NONLINEAR\n"
            yield from (line(traction * area, separation) for traction, separation in law)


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
    distance = stations(divisions[0])
    nodes = lattice(distance, *divisions[1:])
    number = 1 + np.arange(2 * nodes.size // 3).reshape(2, *nodes.shape[:3])
    bonded = distance >= 0
    laws = [elastic_law(K33), elastic_law(K22), bilinear_law(K11, tau11, Gn)]
    cards = [
        *substrate("UPPER", nodes, number[0], distance, angle[0]),
        *substrate("LOWER", nodes, number[1], distance, angle[1]),
        *bond(number[..., 0][..., bonded], distance[bonded], laws, number.size + 1),
    ]
    (folder / "mesh.inp").write_text("\n".join(cards) + "\n")
