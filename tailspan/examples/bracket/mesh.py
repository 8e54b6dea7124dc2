"""A mapped mesh of quadratic bricks for an angle bracket. The arm runs along x, and y is up."""

from pathlib import Path

import numpy as np

HEIGHT, LENGTH, WIDTH = 50.0, 100.0, 40.0

# The 20 nodes of a brick, in the order of CalculiX, on a lattice of three points a side.
CORNERS = np.array([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0], [0, 0, 2], [2, 0, 2], [2, 2, 2], [0, 2, 2]])
EDGES = [[0, 1], [1, 2], [2, 3], [3, 0], [4, 5], [5, 6], [6, 7], [7, 4], [0, 4], [1, 5], [2, 6], [3, 7]]
BRICK = np.vstack([CORNERS, CORNERS[EDGES].sum(axis=1) // 2])


def spaced(bricks: int, power: float = 1.0) -> np.ndarray:
    """From 0 to 1 at the ends and middles of bricks, which are smaller near 0 if `power` is above 1."""
    ends = np.linspace(0, 1, bricks + 1) ** power
    return np.interp(np.arange(2 * bricks + 1) / 2, np.arange(bricks + 1), ends)


def outline(wall: float, arm: float, radius: float, divisions: int) -> tuple[np.ndarray, np.ndarray]:
    """The inner and outer edges of the profile as x + iy, point for point: upright, fillet, arm."""
    centre = complex(wall + radius, -arm - radius)
    upright = 1j * (centre.imag + (-HEIGHT - centre.imag) * spaced(2 * divisions, 1.6)[:0:-1])
    along = centre.real + (LENGTH - centre.real) * spaced(2 * divisions, 2.0)[1:]
    fillet = centre - radius * np.exp(-0.5j * np.pi * spaced(2 * divisions))
    corner = np.r_[1j * centre.imag * spaced(divisions)[:0:-1], centre.real * spaced(divisions)]
    return np.r_[upright + wall, fillet, along - 1j * arm], np.r_[upright, corner, along]


def prepare(folder: Path, wall: float, arm: float, radius: float, divisions: int) -> None:
    """Write mesh.inp for one set of dimensions."""
    inner, outer = outline(wall, arm, radius, divisions)
    profile = inner[:, None, None] + (outer - inner)[:, None, None] * spaced(divisions, 1.6)[:, None]
    z = WIDTH * spaced(2 * divisions)
    points = np.stack(np.broadcast_arrays(profile.real, profile.imag, z), axis=-1)
    number = 1 + np.arange(points[..., 0].size).reshape(points.shape[:3])
    origins = 2 * np.argwhere(np.ones(np.array(number.shape) // 2))
    bricks = number[tuple(np.moveaxis(origins[:, None] + BRICK, -1, 0))]
    nodes, hook = np.unique(bricks), number.size + 1

    lines = ["*NODE"]
    lines += ["{}, {:.12e}, {:.12e}, {:.12e}".format(n, *points.reshape(-1, 3)[n - 1]) for n in nodes]
    lines += ["*NODE, NSET=HOOK", f"{hook}, {LENGTH}, {-arm / 2:.12e}, {WIDTH / 2}"]
    lines += ["*ELEMENT, TYPE=C3D20R, ELSET=BRACKET"]
    for n, brick in enumerate(bricks.tolist(), 1):  # A line holds at most 16 entries.
        lines += [", ".join(map(str, [n, *brick[:15]])) + ",", ", ".join(map(str, brick[15:]))]
    faces = {"FOOT": number[0], "FILLET": number[4 * divisions : 8 * divisions + 1, 0], "TIP": number[-1]}
    for name, face in faces.items():
        lines += [f"*NSET, NSET={name}", *map(str, np.intersect1d(face, nodes))]
    # The hook spreads its load evenly over the nodes of the tip.
    lines += ["*ELEMENT, TYPE=DCOUP3D, ELSET=SPREADER", f"{len(bricks) + 1}, {hook}"]
    lines += ["*DISTRIBUTING COUPLING, ELSET=SPREADER", "TIP, 1."]
    (folder / "mesh.inp").write_text("\n".join(lines) + "\n")
