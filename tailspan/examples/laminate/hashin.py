"""A unidirectional ply with Hashin initiation and linear softening. Units: N, mm, MPa.

Strains and stresses are (3, ...) arrays in the axes of the ply: along the fibres, across them, and
in shear. Damage is (2, ...): fibre and matrix, from 0 (intact) to 1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

BROKEN = 0.9999  # a trace of stiffness keeps the equations solvable
STEEPEST = 0.95  # caps onset strain / final strain, where an element is too large to soften


@dataclass(frozen=True)
class Ply:
    """Elastic constants and strengths (t tension, c compression, s shear)."""

    E1: float
    E2: float
    nu12: float
    G12: float
    St1: float
    St2: float
    Sc1: float
    Sc2: float
    Ss12: float

    def stiffness(self, damage: Array) -> Array:
        """Return the secant Q11, Q22, Q12 and Q66, (4, ...)."""
        fibre, matrix = 1 - damage
        both = fibre * matrix
        scale = 1 / (1 - both * (self.nu12**2 * self.E2 / self.E1))
        q22 = self.E2 * matrix * scale
        return np.array([self.E1 * fibre * scale, q22, self.nu12 * fibre * q22, self.G12 * both])

    def effective_stress(self, strain: Array) -> Array:
        """Return the stress that the strain would cause in an intact ply."""
        q11, q22, q12, q66 = self.stiffness(np.zeros(2))
        along, across, shear = strain
        return np.array([q11 * along + q12 * across, q12 * along + q22 * across, q66 * shear])

    def exposure(self, stress: Array) -> Array:
        """Return the stress as a multiple of that which starts fibre and matrix damage, (2, ...).

        Lee and Kramer (2023), eqs. 40 to 43, with equal shear strengths in and across the plane
        and alpha = 0 where they have 1: shear does not break fibres.
        """
        along, across, shear = stress
        sheared = (shear / self.Ss12) ** 2
        fibre = np.maximum(along / self.St1, -along / self.Sc1)
        pulled = np.sqrt((across / self.St2) ** 2 + sheared)
        half_linear = across * (((self.Sc2 / (2 * self.Ss12)) ** 2 - 1) / (2 * self.Sc2))
        crushed = half_linear + np.sqrt(half_linear**2 + (across / (2 * self.Ss12)) ** 2 + sheared)
        return np.array([fibre, np.where(across >= 0, pulled, crushed)])

    def damage(self, strain: Array, toughness: Array) -> Array:
        """Return the damage that a strain causes, given the work that breaks a unit volume."""
        stress = self.effective_stress(strain)
        exposure = np.maximum(self.exposure(stress), 1.0)
        work = np.abs(stress * strain)
        work[1] += work[2]
        onset = np.minimum(work[:2] / (2 * exposure**2 * toughness), STEEPEST)
        return np.minimum((1 - 1 / exposure) / (1 - onset), BROKEN)
