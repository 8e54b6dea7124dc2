"""Mesh a connecting rod for CalculiX. Units: N, mm, MPa.

The crank is at the origin and the piston pin on the x axis. Only the half z >= 0 is meshed. Seen
from above, each side of the axis is one strip of elements between an inner line (crank bore, axis,
pin bore) and the outline (big end, fillet, shank, fillet, small end). Plane points are complex.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Points = NDArray[np.complex128]
Index = NDArray[np.intp]

LENGTH = 170.0  # between the centres
BIG_WALL, SMALL_WALL = 12.0, 10.0
BIG_FILLET, SMALL_FILLET = 50.0, 25.0
SHANK_DEPTH = 18.0
BLEND = 50.0  # the length over which the depth of an end runs out into the shank

# Where the nodes of a brick lie on a 3 x 3 x 3 lattice, in CalculiX's order: corners, then edges.
FACE, SIDES = [(0, 0), (2, 0), (2, 2), (0, 2)], [(1, 0), (2, 1), (1, 2), (0, 1)]
BRICK = np.array(
    [(*p, k) for ring, k in [(FACE, 0), (FACE, 2), (SIDES, 0), (SIDES, 2), (FACE, 1)] for p in ring]
)


@dataclass(frozen=True)
class End:
    """One end, centred on the origin with the shank towards +x."""

    bore: float  # radius
    wall: float
    fillet: float
    shank_width: float

    @property
    def fillet_centre(self) -> complex:
        height, reach = self.shank_width / 2 + self.fillet, self.bore + self.wall + self.fillet
        if height >= reach:
            raise ValueError(f"a shank {self.shank_width:.1f} mm wide is wider than its end")
        return complex(np.sqrt(reach**2 - height**2), height)

    def lines(self, ring_steps: int, fillet_steps: int) -> tuple[Points, Points]:
        """Return the inner line and the outline, from the far side of the ring to the shank.

        The end of the bore faces the middle of the fillet. Facing its start would fold a brick over.
        """
        centre, radius = self.fillet_centre, self.bore + self.wall
        angle = np.angle(centre)
        ring, fillet = radius * (np.pi - angle), self.fillet * (np.pi / 2 - angle)
        around = np.linspace(0, 1, ring_steps, endpoint=False)
        along = np.linspace(0, 1, fillet_steps + 1)
        inner = np.r_[
            -self.bore * np.exp(-1j * np.pi * around), self.bore + along * (centre.real - self.bore)
        ]
        arc = np.r_[around * (ring + fillet / 2), ring + fillet * (1 + along) / 2]
        on_fillet = centre - self.fillet * np.exp(1j * (angle + (arc - ring) / self.fillet))
        return inner, np.where(arc < ring, -radius * np.exp(-1j * arc / radius), on_fillet)

    def share(self, distance: Array) -> Array:
        """Return 1 within the ring, falling smoothly to 0 along the shank."""
        s = np.clip((distance - self.bore - self.wall) / BLEND, 0, 1)
        return 1 - s**3 * (10 - 15 * s + 6 * s**2)


@dataclass(frozen=True)
class Mesh:
    nodes: Array  # (n, 3); row i is node i + 1
    elements: Index  # (m, 8 or 20) node numbers
    crank: Index  # the nodes on each bore
    pin: Index


def mesh(
    big: End, small: End, depths: tuple[float, float], divisions: Sequence[int], quadratic: bool
) -> Mesh:
    """Mesh each strip with `divisions` bricks along (in multiples of 17), across and through."""
    step, across, through = (2 * count for count in divisions)
    big_inner, big_outer = big.lines(4 * step, 3 * step)
    small_inner, small_outer = (LENGTH - line[::-1].conj() for line in small.lines(3 * step, step))
    inner = np.r_[big_inner, np.linspace(big_inner[-1], small_inner[0], 6 * step + 1)[1:-1], small_inner]
    outer = np.r_[big_outer, np.linspace(big_outer[-1], small_outer[0], 6 * step + 1)[1:-1], small_outer]
    strip = np.linspace(inner, outer, across + 1, axis=1)
    plane = np.stack([strip, strip.conj()])[..., None]
    depth = SHANK_DEPTH + (depths[0] - SHANK_DEPTH) * big.share(plane.real)
    depth += (depths[1] - SHANK_DEPTH) * small.share(LENGTH - plane.real)
    z = depth / 2 * np.linspace(0, 1, through + 1)
    lattice = np.stack(np.broadcast_arrays(plane.real, plane.imag, z), axis=-1)

    place = np.arange(z.size).reshape(z.shape)
    place[1] = np.where(np.isclose(strip.imag, 0)[..., None], place[0], place[1])
    origins = np.argwhere(np.ones(np.array(z.shape[1:]) // 2)) * 2
    i, j, k = np.moveaxis(origins[:, None] + BRICK[: 20 if quadratic else 8], -1, 0)
    # The mirrored strip is walked backwards, so that its bricks are not inside out.
    used, elements = np.unique(np.r_[place[0, i, j, k], place[1, -1 - i, j, k]], return_inverse=True)
    crank = np.flatnonzero(np.isin(used, place[:, : 4 * step + 1, 0]))
    pin = np.flatnonzero(np.isin(used, place[:, -3 * step - 1 :, 0]))
    return Mesh(lattice.reshape(-1, 3)[used], elements + 1, crank + 1, pin + 1)


def cards(rod: Mesh, element: str) -> Iterator[str]:
    """Yield the mesh, its sets, and a rigid pin: a node whose third freedom is its rotation."""
    yield "*NODE, NSET=ROD"
    yield from (f"{n}, {x:.12e}, {y:.12e}, {z:.12e}" for n, (x, y, z) in enumerate(rod.nodes.tolist(), 1))
    axle = len(rod.nodes) + 1
    yield f"*NODE, NSET=PIN\n{axle}, {LENGTH}, 0, 0\n*ELEMENT, TYPE={element}, ELSET=ROD"
    for n, nodes in enumerate(rod.elements.tolist(), 1):
        yield ",\n".join(", ".join(map(str, part)) for part in ([n, *nodes[:12]], nodes[12:]) if part)
    for name, members in [("CRANK", rod.crank), ("MIDPLANE", np.flatnonzero(rod.nodes[:, 2] == 0) + 1)]:
        yield f"*NSET, NSET={name}"
        yield from map(str, members)
    yield "*EQUATION"
    for n in rod.pin:
        x, y, _ = rod.nodes[n - 1]
        yield f"3\n{n}, 1, 1, {axle}, 1, -1, {axle}, 3, {y:.12e}"
        yield f"3\n{n}, 2, 1, {axle}, 2, -1, {axle}, 3, {LENGTH - x:.12e}"


def prepare(
    folder: Path,
    pin_diameter: float,
    small_end_depth: float,
    crank_radius: float,
    neck_width: float,
    shoulder_width: float,
    big_end_depth: float,
    divisions: Sequence[int],
    element: str,
) -> None:
    """Write mesh.inp for one set of dimensions."""
    big = End(crank_radius, BIG_WALL, BIG_FILLET, shoulder_width)
    small = End(pin_diameter / 2, SMALL_WALL, SMALL_FILLET, neck_width)
    rod = mesh(big, small, (big_end_depth, small_end_depth), divisions, element.startswith("C3D20"))
    (folder / "mesh.inp").write_text("\n".join(cards(rod, element)) + "\n")
