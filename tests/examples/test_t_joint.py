import numpy as np
import pytest

import tailspan

pytestmark = pytest.mark.needs("ccx")

WIDTH, THICKNESS = 5.0, 1.5


@pytest.fixture
def folder(example):
    return example("t-joint")


def test_the_energy_release_rate_of_the_arms_is_the_fracture_energy(folder, sample, nodal_results, workspace):
    """The J-integral across the start of the bond, from beam theory, once the crack has passed it."""
    deck, file = folder / "joint.inp", folder / "campaign.toml"
    deck.write_text(deck.read_text().replace("*EL FILE", "*NODE FILE\nU, RF\n*EL FILE"))
    file.write_text(file.read_text().replace("lower = -10, upper = 10", "lower = -0.01, upper = 0.01"))
    runs = sample(folder, "high", 2, pull=0.05)
    solved = [nodal_results(path.parent) for path in workspace.rglob("*.frd")]
    assert len(solved) == 2
    for results in solved:
        xyz, u, force = (
            np.array([results[k][n] for n in results["STRESS"]]) for k in ("XYZ", "DISP", "FORC")
        )
        peak = max(stress[1] for stress in results["STRESS"].values())
        (run,) = np.flatnonzero(np.isclose(runs["S22"], peak))
        grip = np.isclose(xyz[:, 2], xyz[:, 2].max())
        shear, moment = force[grip, 2].sum(), np.cross(xyz[grip] + u[grip], force[grip])[:, 0].sum()
        top, bottom = (np.isclose(xyz, [WIDTH, 0, z]).all(axis=1) for z in (THICKNESS, 0))
        rotation = abs(u[top, 1].mean() - u[bottom, 1].mean()) / THICKNESS
        bending = runs["E22"][run] * WIDTH * THICKNESS**3 / 12
        shearing = 5 / 6 * runs["G23"][run] * WIDTH * THICKNESS
        released = (moment**2 / bending + shear**2 / shearing + 2 * shear * rotation) / WIDTH
        assert released == pytest.approx(runs["Gn"][run], rel=0.03)


def test_the_coarse_mesh_converges_and_understates_the_peak(folder, sample):
    coarse, fine = sample(folder, "low", 12), sample(folder, "high", 2)
    assert len(coarse) == 12
    assert len(tailspan.Campaign.load(folder).layout.columns) == 20
    assert np.all((0.75 * fine["S22"] < coarse["S22"][:2]) & (coarse["S22"][:2] < fine["S22"]))


def test_the_law_encloses_the_fracture_energy(folder):
    import joint

    traction, separation = joint.bilinear_law(679_800, 9.5, 0.15).T
    opening = np.linspace(0, 0.05, 100_001)
    assert np.trapezoid(np.interp(opening, separation, traction), opening) == pytest.approx(0.15, rel=1e-4)
    with pytest.raises(ValueError, match="spent before damage starts"):
        joint.bilinear_law(100, 9.5, 0.15)
