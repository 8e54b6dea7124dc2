"""Write the mesh of plate.py for laminate.inp."""

from pathlib import Path

import numpy as np
from plate import HALF_WIDTH, mesh


def prepare(folder: Path, divisions: int) -> None:
    """Write mesh.inp. GRIP is the loaded edge."""
    nodes, elements = mesh(divisions)
    on_y_axis, on_x_axis = (np.flatnonzero(on_axis) for on_axis in np.isclose(nodes, 0).T)
    edge = np.flatnonzero(np.isclose(nodes[:, 0], HALF_WIDTH))
    sets = {"ON_X_AXIS": on_x_axis, "ON_Y_AXIS": on_y_axis, "GRIP": edge}
    lines = ["*NODE, NSET=PLATE", *(f"{n}, {x:.12e}, {y:.12e}, 0." for n, (x, y) in enumerate(nodes, 1))]
    lines.append("*ELEMENT, TYPE=S4, ELSET=PLATE")
    lines += [", ".join(map(str, [n, *corners])) for n, corners in enumerate(elements + 1, 1)]
    for name, members in sets.items():
        lines += [f"*NSET, NSET={name}", *map(str, members + 1)]
    (folder / "mesh.inp").write_text("\n".join(lines) + "\n")
