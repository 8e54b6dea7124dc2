"""A pinned, initially crooked column of two flanges. Units: mm, N."""

import math

LENGTH = 7500.0


def margin(Fs, P1, P2, P3, B, D, H, F0, E):
    """The yield stress less the stress at mid-height."""
    load = P1 + P2 + P3
    buckling = math.pi**2 * E * B * D * H**2 / (2 * LENGTH**2)
    amplification = buckling / (buckling - load)
    axial = load / (2 * B * D)
    per_deflection = load * amplification / (B * D * H)
    bending = per_deflection * F0
    # The fall in bending stress for a relative rise in the buckling load.
    relief = bending * (amplification - 1)
    per_load = -(axial + bending + relief) / load
    gradients = {
        "Fs": Fs**0,
        "P1": per_load,
        "P2": per_load,
        "P3": per_load,
        "B": (axial + bending + relief) / B,
        "D": (axial + bending + relief) / D,
        "H": (bending + 2 * relief) / H,
        "F0": -per_deflection,
        "E": relief / E,
    }
    return {"margin": Fs - axial - bending, "gradients": {"margin": gradients}}
