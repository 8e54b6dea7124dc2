"""An upturned Rastrigin function, and four low-fidelity models of it."""

import numpy as np


def rastrigin(x1, x2, frequency=2 * np.pi, phase=0.0):
    return 10 - sum(x**2 - 5 * np.cos(frequency * x + phase) for x in (x1, x2))


def offset(x1, x2):
    """Model 1: wrong by a constant."""
    return rastrigin(x1, x2) + 90


def magnified(x1, x2):
    """Model 2: wrong by a factor."""
    return 10 * rastrigin(x1, x2)


def shifted(x1, x2):
    """Model 3: its peaks are a quarter of a period away from the true ones."""
    return rastrigin(x1, x2, phase=np.pi / 2)


def stretched(x1, x2):
    """Model 4: it has only every other peak."""
    return rastrigin(x1, x2, frequency=np.pi)
