"""A rectangular section, fully plastic under a bending moment and an axial force."""


def margin(P, M, Y, b, h):
    """The share of the section's capacity that is left. It fails below zero."""
    bending = 4 * M / (b * h**2 * Y)
    axial = (P / (b * h * Y)) ** 2
    gradients = {
        "P": -2 * P / (b * h * Y) ** 2,
        "M": -4 / (b * h**2 * Y),
        "Y": (bending + 2 * axial) / Y,
        "b": (bending + 2 * axial) / b,
        "h": 2 * (bending + axial) / h,
    }
    return {"margin": 1 - bending - axial, "gradients": {"margin": gradients}}
