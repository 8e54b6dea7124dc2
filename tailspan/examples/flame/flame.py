"""A premixed hydrogen flame: steady convection, diffusion and reaction in a 1.8 x 0.9 cm chamber.

The problem is that of Heinkenschloss, Kramer, Takhtaganov and Willcox (2018), section 5.1, on a
finite-difference grid with upwind convection. Units are g, cm, s, mol and K.

Two facts make a solve cheap without changing its answer. Temperature and the three species share
one transport operator, so each is a linear mix of an inert fraction of inflow gas and one unknown
field, the heating by reaction. And the chamber is symmetric, so the lower half is enough.
"""

from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg.lapack import dgbsv
from scipy.sparse.linalg import spsolve

from tailspan import pod_deim

Array = NDArray[np.float64]

LENGTH, DIFFUSIVITY, VELOCITY = 1.8, 2.0, 50.0
DENSITY, GAS_CONSTANT = 1.39e-3, 8.314
FUEL = DENSITY * 0.0282 / 2.016  # mol/cm^3 of hydrogen in the inflow
OXYGEN = DENSITY * 0.2259 / 31.9
HEATING = 9800.0 * 2 * 18.0 / DENSITY  # K for each mol/cm^3 of oxygen burnt
SNAPSHOTS = (np.linspace(5.5e11, 1.5e13, 10), np.linspace(1.5e3, 9.5e3, 10))


@dataclass(frozen=True)
class Grid:
    """The lower half of the chamber, without the inlet's nodes, numbered across the flow first."""

    transport: sparse.csr_array  # (nodes, nodes)
    band: Array  # the same matrix as LAPACK's dgbsv stores it
    width: int  # nodes across the flow, which is also the half bandwidth
    mixture: Array  # (nodes,) fraction of inflow gas


@cache
def grid(cells: int) -> Grid:
    """The grid of `cells` x `cells / 2` square cells; `cells` is a multiple of 12."""
    step, width = LENGTH / cells, cells // 4 + 1
    diffusion, convection = DIFFUSIVITY / step**2, VELOCITY / step
    along = np.eye(cells, k=-1) - 2 * np.eye(cells) + np.eye(cells, k=1)
    across = along[:width, :width].copy()
    along[-1, -2] = across[0, 1] = across[-1, -2] = 2  # no flux: mirror the neighbour
    along = diffusion * along + convection * (np.eye(cells, k=-1) - np.eye(cells))
    transport = sparse.csr_array(sparse.kronsum(diffusion * across, along))
    inflow = np.zeros(cells * width)
    inflow[cells // 6 : width] = diffusion + convection
    band = np.zeros((3 * width + 1, cells * width), order="F")
    entries = transport.tocoo()
    band[2 * width + entries.row - entries.col, entries.col] = entries.data
    return Grid(transport, band, width, spsolve(transport, -inflow))


def temperature(rise: Array, mixture: Array) -> Array:
    return 300 + 650 * mixture + rise


def reaction(rise: Array, mixture: Array, A: Array | float, E: Array | float) -> tuple[Array, Array]:
    """The Arrhenius source of heat in K/s, and its derivative with respect to `rise`."""
    fuel, oxygen = FUEL * mixture - 2 * rise / HEATING, OXYGEN * mixture - rise / HEATING
    kelvin = temperature(rise, mixture)
    activation = E / (GAS_CONSTANT * kelvin)
    rate = A * np.exp(-activation) * fuel
    source = HEATING * rate * fuel * oxygen
    return source, source * activation / kelvin - rate * (4 * oxygen + fuel)


def solve(mesh: Grid, A: float, E: float) -> Array:
    """The heating by reaction at each node, in K, by Newton's method."""
    rise = 0.2 * FUEL * HEATING * mesh.mixture
    for _ in range(50):
        source, slope = reaction(rise, mesh.mixture, A, E)
        jacobian = mesh.band.copy(order="F")
        jacobian[2 * mesh.width] += slope
        residual = mesh.transport @ rise + source
        change = dgbsv(mesh.width, mesh.width, jacobian, residual, overwrite_ab=True)[2]
        rise = rise - change
        if np.abs(change).max() < 1e-3:  # convergence is quadratic, so about 1e-9 K is left
            return rise
    raise ArithmeticError(f"Newton's method did not converge for A = {A:g}, E = {E:g}")


def outputs(mesh: Grid, rise: Array) -> dict[str, Array]:
    """For one field, (nodes,), or for a batch of them, (samples, nodes)."""
    peak = temperature(rise, mesh.mixture).max(axis=-1)
    return {"penalty": np.exp((peak - 2000) / 100), "peak_temperature": peak}


def fine(A: float, E: float) -> dict[str, Array]:
    """The full model, on 72 x 36 cells."""
    return outputs(grid(72), solve(grid(72), A, E))


def coarse(A: float, E: float) -> dict[str, Array]:
    """The same equations on 12 x 6 cells: far too hot, but it ranks the inputs well."""
    return outputs(grid(12), solve(grid(12), A, E))


@cache
def snapshots() -> Array:
    """The full model's heating at 10 x 10 inputs, one snapshot a row."""
    return np.array([solve(grid(72), A, E) for A, E in product(*SNAPSHOTS)])


@cache
def projection(modes: int, points: int):
    transport = grid(72).transport
    return pod_deim(transport, snapshots(), -snapshots() @ transport.T, modes, points)


def projected_penalty(x: Array, modes: int, points: int) -> Array:
    """The reduced model's penalty, (samples,), for rows of A and E."""
    mesh, model = grid(72), projection(modes, points)
    source = partial(reaction, mixture=mesh.mixture[model.points], A=x[:, :1], E=x[:, 1:])
    return outputs(mesh, model.solve(source))["penalty"]


@cache
def projection_error(modes: int, points: int) -> RegularGridInterpolator:
    """The error in the penalty, exact at the snapshots and linear between them."""
    cheap = projected_penalty(np.array(list(product(*SNAPSHOTS))), modes, points)
    errors = np.abs(outputs(grid(72), snapshots())["penalty"] - cheap)
    return RegularGridInterpolator(SNAPSHOTS, errors.reshape(len(SNAPSHOTS[0]), -1))


def reduced(A: Array, E: Array, modes: int = 4, points: int = 6) -> dict[str, Array]:
    """The POD-DEIM model and its error estimate, vectorized. A process's first call solves the snapshots."""
    x = np.column_stack([A, E])
    # Each sample's whole field is rebuilt to find its peak, so a few hundred at a time bound the memory.
    parts = [projected_penalty(x[start : start + 256], modes, points) for start in range(0, len(x), 256)]
    return {"penalty": np.concatenate(parts), "penalty_error": projection_error(modes, points)(x)}
