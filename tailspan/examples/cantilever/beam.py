"""A rectangular cantilever with two loads at its tip. Units: in, lbf."""

import numpy as np

LENGTH = 100.0


def beam(R, E, X, Y, w, t):
    """The root's stress less the yield stress, and the tip's deflection."""
    per_x, per_y = 6 * LENGTH / (w**2 * t), 6 * LENGTH / (w * t**2)
    compliance = 4 * LENGTH**3 / (E * w * t)
    sideways, down = compliance * X / w**2, compliance * Y / t**2
    deflection = np.hypot(sideways, down)
    # An input that an output does not depend on gets a zero: one that is left out counts as unknown.
    zero = np.zeros_like(R)
    return {
        "overstress": per_x * X + per_y * Y - R,
        "deflection": deflection,
        "gradients": {
            "overstress": {
                "R": zero - 1,
                "E": zero,
                "X": per_x,
                "Y": per_y,
                "w": -(2 * per_x * X + per_y * Y) / w,
                "t": -(per_x * X + 2 * per_y * Y) / t,
            },
            "deflection": {
                "R": zero,
                "E": -deflection / E,
                "X": sideways * compliance / (w**2 * deflection),
                "Y": down * compliance / (t**2 * deflection),
                "w": -(3 * sideways**2 + down**2) / (w * deflection),
                "t": -(sideways**2 + 3 * down**2) / (t * deflection),
            },
        },
    }
