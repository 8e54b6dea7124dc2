import numpy as np
import pytest

pytestmark = pytest.mark.needs("ccx")

FORCE = 19 * np.pi * 40**2
ALONG, ACROSS = FORCE * np.cos(np.radians(10)), FORCE * np.sin(np.radians(10))


@pytest.fixture
def folder(example):
    return example("connecting-rod")


def test_the_shank_of_each_sample_follows_beam_theory(folder, sample, nodal_results, workspace):
    runs = sample(folder, "high", 3, divisions=[2, 1, 1])
    solved = [nodal_results(path.parent) for path in workspace.rglob("*.frd")]
    assert len(solved) == 3
    for results in solved:
        xyz = np.array([results["XYZ"][node] for node in results["STRESS"]])
        axial = np.array([stress[0] for stress in results["STRESS"].values()])
        section = np.isclose(xyz[:, 0], xyz[np.abs(xyz[:, 0] - 100).argmin(), 0]) & (xyz[:, 2] == 0)
        x, y, _ = xyz[section].T
        width, depth = np.ptp(y), 2 * xyz[np.isclose(xyz[:, 0], x[0]), 2].max()
        # The pin turns freely, so statics gives the force and moment. The taper explains a few per cent.
        beam = -ALONG / (width * depth) - ACROSS * (170 - x) * y / (depth * width**3 / 12)
        assert axial[section] == pytest.approx(beam, abs=0.05 * np.abs(beam).max())
    bores = sorted(min(np.hypot(x, y) for x, y, _ in results["XYZ"].values()) for results in solved)
    assert bores == pytest.approx(np.sort(runs["crank_radius"]), rel=1e-5)


def test_linear_bricks_understate_the_peaks(folder, sample):
    coarse, fine = (sample(folder, model, 2) for model in ("low", "high"))
    for output in ("stress", "strain"):
        assert np.all((0.6 * fine[output] < coarse[output]) & (coarse[output] < 0.9 * fine[output]))


@pytest.mark.parametrize("scale", [0.6, 1.6])
def test_no_brick_turns_inside_out_at_extreme_sizes(folder, scale):
    import rod

    big = rod.End(30 * scale, rod.BIG_WALL, rod.BIG_FILLET, 30 * scale)
    small = rod.End(12.5 * scale, rod.SMALL_WALL, rod.SMALL_FILLET, 25 * scale)
    mesh = rod.mesh(big, small, (30 * scale, 30 * scale), [3, 1, 2], quadratic=False)
    corners = mesh.nodes[mesh.elements - 1]
    for here in range(4):
        edges = corners[:, [(here + 1) % 4, (here - 1) % 4, here + 4]] - corners[:, [here]]
        assert np.linalg.det(edges).min() > 0


def test_a_shank_wider_than_its_end_is_refused(folder):
    import rod

    with pytest.raises(ValueError, match="wider than its end"):
        rod.prepare(folder, 25, 30, 30, 50, 30, 30, [1, 1, 1], "C3D8")
