"""Plane-stress finite elements for a quarter of a square plate with a central hole.

The plate is pulled along x. Elements are bilinear quadrilaterals, each with one orthotropic
membrane stiffness, given as the rows A11, A22, A12 and A66 of a (4, elements) array in N/mm.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import solveh_banded

Array = NDArray[np.float64]
Index = NDArray[np.intp]

HALF_WIDTH = 12.5
RADIUS = 1.25
CORNERS = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])


@dataclass(frozen=True)
class Plate:
    """A mesh, with everything about it that does not depend on the material."""

    nodes: Array  # (nodes, 2)
    elements: Index  # (elements, 4), anticlockwise
    extent: Array  # (2, elements): the width along x and along y that a crack is smeared over
    free: Index  # the unknown displacements, in a vector ordered x0, y0, x1, y1, ...
    pulled: Array  # that vector for a unit displacement of the loaded edge alone
    to_strain: sparse.csr_array  # displacements to strains at the centres of the elements
    to_band: sparse.csr_array  # membrane stiffness to the lower band of the free stiffness matrix
    to_force: sparse.csr_array  # membrane stiffness to the nodal forces that hold `pulled`

    def stretch(self, membrane: Array) -> tuple[Array, float]:
        """Return the displacements and the edge load when the loaded edge moves by 1 mm."""
        band = (self.to_band @ membrane.ravel()).reshape(len(self.free), -1).T
        force = self.to_force @ membrane.ravel()
        displacement = self.pulled.copy()
        displacement[self.free] = solveh_banded(
            band, -force[self.free], overwrite_ab=True, lower=True, check_finite=False
        )
        return displacement, float(force @ displacement)

    def strain(self, displacement: Array) -> Array:
        """Return exx, eyy and the engineering shear strain, (3, elements)."""
        return np.asarray(self.to_strain @ displacement).reshape(3, -1)


def mesh(divisions: int, radius: float = RADIUS) -> tuple[Array, Index]:
    """Return the nodes and elements of rings around the hole. Node 0 is at (radius, 0).

    There are 3 x `divisions` elements round the hole and as many from it to the edge. They shrink
    towards the top of the hole, where the plate breaks.
    """
    upper = np.linspace(1.0, 0.0, 2 * divisions + 1)
    angle = np.pi / 4 * np.r_[np.arange(divisions) / divisions, 2 - upper * (1 + upper) / 2]
    ray = np.column_stack([np.cos(angle), np.sin(angle)])
    reach = HALF_WIDTH / ray.max(axis=1)
    outward = np.linspace(0.0, 1.0, 3 * divisions + 1)[:, None]
    distance = radius * (reach / radius) ** (0.3 * outward + 0.7 * outward**3)
    number = np.arange(distance.size).reshape(distance.shape)
    corners = [number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]]
    return (distance[..., None] * ray).reshape(-1, 2), np.stack(corners, axis=-1).reshape(-1, 4)


def strain_matrices(corners: Array, point: Array) -> tuple[Array, Array]:
    """Return B (elements, 3, 8) and the Jacobian determinant at a point of the parent square."""
    parent = CORNERS.T * (1 + CORNERS[:, ::-1].T * point[::-1, None]) / 4
    jacobian = parent @ corners
    gradient = np.linalg.solve(jacobian, np.broadcast_to(parent, (len(corners), 2, 4)))
    b = np.zeros((len(corners), 3, 8))
    b[:, 0, 0::2] = b[:, 2, 1::2] = gradient[:, 0]
    b[:, 1, 1::2] = b[:, 2, 0::2] = gradient[:, 1]
    return b, np.linalg.det(jacobian)


def unit_stiffnesses(corners: Array) -> Array:
    """Return the element matrices for a unit A11, A22, A12 and A66, (4, elements, 8, 8)."""
    unit = np.zeros((4, 1, 3, 3))
    unit[[0, 1, 2, 2, 3], 0, [0, 1, 0, 1, 2], [0, 1, 1, 0, 2]] = 1.0
    total = np.zeros((4, len(corners), 8, 8))
    for point in CORNERS / np.sqrt(3):
        b, area = strain_matrices(corners, point)
        total += b.swapaxes(1, 2) @ unit @ b * area[:, None, None]
    return total


def scatter(values: Array, rows: Index, columns: Index, shape: tuple[int, int]) -> sparse.csr_array:
    """Sum broadcast entries into a sparse matrix, leaving out zeros."""
    values, rows, columns = np.broadcast_arrays(values, rows, columns)
    kept = values != 0
    return sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)


@cache
def build_plate(divisions: int, radius: float = RADIUS) -> Plate:
    """Mesh the plate and reduce its assembly to one sparse product."""
    nodes, elements = mesh(divisions, radius)
    corners, count, size = nodes[elements], len(elements), nodes.size
    dofs = (2 * elements[:, :, None] + np.arange(2)).reshape(count, 8)

    on_axis = np.isclose(nodes, 0.0)
    pulled = (np.isclose(nodes, HALF_WIDTH) * [1.0, 0.0]).ravel()
    free = np.flatnonzero(~on_axis.ravel() & (pulled == 0))
    equation = np.full(size, -1)
    equation[free] = np.arange(len(free))

    stiffness = unit_stiffnesses(corners)
    source = np.arange(4 * count).reshape(4, count, 1)
    row, column = equation[dofs][:, :, None], equation[dofs][:, None, :]
    lower = (column >= 0) & (row >= column)
    depth = int((row - column)[lower].max()) + 1
    place = column * depth + row - column
    to_band = scatter(stiffness * lower, place, source[..., None], (len(free) * depth, 4 * count))
    force = np.einsum("keij,ej->kei", stiffness, pulled[dofs])
    to_force = scatter(force, dofs, source, (size, 4 * count))

    b, quarter_area = strain_matrices(corners, np.zeros(2))
    to_strain = scatter(b.swapaxes(0, 1), source[:3], dofs, (3 * count, size))
    # A crack along a plane of symmetry is shared with the mirror image of its element.
    extent = 4 * quarter_area / np.ptp(corners, axis=1).T[::-1]
    extent *= 1 + on_axis[elements].any(axis=1).T
    return Plate(nodes, elements, extent, free, pulled, to_strain, to_band, to_force)
