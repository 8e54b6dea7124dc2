"""Ultimate tensile load of a [0/90_8/0/90_8/0] plate with a hole. Units: N, mm, MPa.

All plies share the membrane strain, so those of one direction act as one layer. Arrays of damage
are (2 modes, 2 layers, elements), the 0 degree layer first.
"""

from dataclasses import dataclass

import numpy as np
from hashin import BROKEN, Ply
from plate import Array, Plate, build_plate

ALONG_THE_LOAD = [0, 9, 18]
FIBRE_ENERGY = 12.5  # N/mm
MATRIX_ENERGY = 1.0  # N/mm

STEP = 0.12  # relative growth of the largest strain in one increment
REFINEMENTS = 2  # times that the peak is approached again, in increments a quarter the size
DROP = 0.95  # the plate has broken when its load falls to this share of the peak
TOLERANCE = 3e-5
MOST_ITERATIONS = 500
MOST_INCREMENTS = 1000


@dataclass(frozen=True)
class State:
    """One point of equilibrium."""

    strain: float  # the largest along x anywhere in the plate
    displacement: float
    load: float
    damage: Array


@dataclass(frozen=True)
class Specimen:
    """A meshed plate with its material, and the thickness of its 0 and 90 degree layers."""

    plate: Plate
    ply: Ply
    along: float
    across: float

    def stretch(self, damage: Array) -> tuple[Array, float]:
        """Return the ply strains (3, 2, elements) and the load for 1 mm at the loaded edge."""
        q = self.ply.stiffness(damage)
        membrane = self.along * q[:, 0] + self.across * q[[1, 0, 2, 3], 1]
        displacement, load = self.plate.stretch(membrane)
        return self.plate.strain(displacement)[[[0, 1], [1, 0], [2, 2]]], load

    def first_ply_failure(self) -> State:
        """Return the last elastic state."""
        intact = np.zeros((2, 2, len(self.plate.elements)))
        strain, load = self.stretch(intact)
        scale = 1 / self.ply.exposure(self.ply.effective_stress(strain)).max()
        return State(scale * strain[0, 0].max(), scale, scale * load, intact)

    def advance(self, before: State, state: State, step: float) -> State:
        """Find equilibrium at a largest strain that is greater by the share `step`.

        The load and the edge displacement both fall after the peak, but the strain at the crack
        only grows, so it can lead the analysis. The secant iteration starts from extrapolated
        damage. Dividing the fracture energies by the width of an element (the crack band) keeps
        the energy of a crack independent of the mesh.
        """
        target = state.strain * (1 + step)
        extent = self.plate.extent
        toughness = np.array([FIBRE_ENERGY / extent, MATRIX_ENERGY / extent[::-1]])
        damage = state.damage
        if before is not state:
            ahead = (1 / state.strain - 1 / target) / (1 / before.strain - 1 / state.strain)
            damage = np.minimum(damage + ahead * (damage - before.damage), BROKEN)
        previous = 0.0
        for _ in range(MOST_ITERATIONS):
            strain, stiffness = self.stretch(damage)
            displacement = target / strain[0, 0].max()
            load = stiffness * displacement
            damage = np.maximum(state.damage, self.ply.damage(strain * displacement, toughness))
            if abs(load - previous) < TOLERANCE * load:
                return State(target, displacement, load, damage)
            previous = load
        raise RuntimeError(f"no equilibrium beyond a load of {state.load:.0f} N")

    def pull(self, step: float = STEP) -> list[State]:
        """Return the states from first-ply failure until the plate has broken."""
        path = [self.first_ply_failure()]
        for refinement in range(REFINEMENTS + 1):
            peak = max(state.load for state in path)
            size = step / 4**refinement
            while path[-1].load > (peak * (1 - size / 10) if refinement else DROP * peak):
                if len(path) > MOST_INCREMENTS:
                    raise RuntimeError(f"the plate is unbroken at a load of {peak:.0f} N")
                path.append(self.advance(path[max(len(path) - 2, 0)], path[-1], size))
                peak = max(peak, path[-1].load)
            if refinement < REFINEMENTS:
                del path[max(1, int(np.argmax([state.load for state in path]))) :]
        return path


def tensile_test(t: Array, divisions: int, **material: float) -> dict[str, float]:
    """Return the loads on the quarter plate, given its 19 ply thicknesses and the ply's constants."""
    along = float(t[ALONG_THE_LOAD].sum())
    path = Specimen(build_plate(divisions), Ply(**material), along, float(t.sum()) - along).pull()
    return {"ultimate_load": max(state.load for state in path), "first_ply_load": path[0].load}
