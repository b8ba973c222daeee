"""Points in slivers, and the checks on the patches that hold them."""

import numpy as np
import pytest
from reference import quietly, shape

import nagpde
from nagpde.decomposition.surfaces import atlas
from nagpde.geometry.atlas import PatchSites

DEPTHS = 10 ** np.linspace(-8, -0.3, 60)
SHARES = np.clip(np.random.default_rng(0).uniform(-0.1, 1.1, len(DEPTHS)), 0, 1)
CUSPS = {
    ("y^2 <= x^3", "x <= 1"): (DEPTHS, (2 * SHARES - 1) * DEPTHS**1.5),
    ("0 <= y <= x^4", "0 <= x <= 1"): (DEPTHS, SHARES * DEPTHS**4),
    ("x^2 + y^2 <= 4", "(x - 1)^2 + y^2 >= 1"): (
        SHARES * np.sqrt(4 - DEPTHS**2) + (1 - SHARES) * (1 + np.sqrt(1 - DEPTHS**2)),
        DEPTHS,
    ),
}


@pytest.mark.parametrize("region", CUSPS)
def test_points_inside_a_cusp_are_on_the_shape(region):
    (piece,), points = quietly(list(region)).pieces, np.transpose(CUSPS[region])
    hits = piece.locate(points - piece.origin)
    assert np.abs(piece.origin + piece.atlas.points(hits.sites) - points[hits.rows]).max() < 1e-10


@pytest.mark.parametrize("region", ["x^2 + y^2 <= 1", "y^2 <= x^3; x <= 1", "x^2 + y^2 <= 3; 5*x <= -1"])
def test_points_beside_the_graded_sides_of_patches_are_found(region):
    (piece,), rng = quietly([region]).pieces, np.random.default_rng(0)
    depths = 10 ** rng.uniform(-3, 0, (2, 300))
    sigma, tau = np.where(rng.random(depths.shape) < 0.5, depths, 1 - depths)
    points = piece.atlas.points(PatchSites(rng.integers(piece.atlas.count, size=len(tau)), sigma, tau))
    assert piece.kind == "swept" and piece.locate(points).gaps.max() < 1e-12


def test_patches_of_a_triangulated_piece_must_meet(monkeypatch):
    on_rings = atlas._on_rings

    def twisted(sheet, rings, radii, theta):
        return on_rings(sheet, rings, radii, theta + 0.01 * (len(radii) > 1 or radii[0] != sheet.radii[0]))

    monkeypatch.setattr(atlas, "_on_rings", twisted)
    with pytest.raises(nagpde.ComputationError, match="do not meet"):
        atlas.atlas_of(shape("horn torus").pieces[0])


@pytest.mark.filterwarnings("error")
def test_a_piece_with_rims_alone_leaks_no_warning(capfd):
    found = nagpde.decompose("8*(x^4 + y^4 + z^4) - 8*(x^2 + y^2 + z^2) + 2", seed=0)
    assert len(found.pieces) == 2 and "engine" not in str(found) and capfd.readouterr() == ("", "")
