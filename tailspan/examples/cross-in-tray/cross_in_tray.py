import numpy as np


def cross_in_tray(x1, x2):
    """It rises to a knife edge wherever either sine is zero."""
    bowl = np.exp(np.abs(100 - np.hypot(x1, x2) / np.pi))
    return -0.001 * (np.abs(np.sin(x1) * np.sin(x2) * bowl) + 1) ** 0.1
