"""Proposed scans, driven through xrayutilities' diffractometer and simulated."""

import copy
import sys

import numpy as np
import pytest
import xrayutilities as xu
import yaml

import mrbcdi
from mrbcdi.cli import main
from mrbcdi.config.simulated import Simulated
from mrbcdi.lattice import g_sample
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.diffraction import intensity
from mrbcdi.simulate.raw import write_raw

SETTINGS = Simulated(
    size_nm=200, window=(40, 40, 40), oversampling=3, reflections=[(1, 1, 1), (1, 1, -1), (2, 0, 0)]
)
CRYSTAL = make_crystal(SETTINGS)


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return write_raw(tmp_path_factory.mktemp("raw"), SETTINGS) | {"material": "Au"}


@pytest.fixture(scope="module")
def proposals(sample):
    return mrbcdi.propose_scans(sample).scans


def first_scans(sample, count):
    fewer = copy.deepcopy(sample)
    del fewer["measured"]["scans"][count:]
    return fewer


def q_at(scan, **moves):
    conversion = xu.QConversion(["y+", "z-", "y+"], ["y+", "x-"], (0, 0, 1), en=9000)
    return np.ravel(conversion.point(*(a + moves.get(m, 0) for m, a in scan.angles.items()))) * 5 / np.pi


def test_each_proposed_scan_meets_its_peak_and_oversamples_the_crystal(proposals):
    assert len(proposals) > 10
    for scan in proposals:
        pixel = np.degrees(0.055 / scan.distance_mm)
        moves = [{scan.rocking_axis: scan.step_deg}, {"Gamma": pixel}]
        moves.append({"Delta": pixel / np.cos(np.radians(scan.angles["Gamma"]))})
        steps = np.transpose([q_at(scan, **move) - q_at(scan) for move in moves])
        g = g_sample(CRYSTAL.lattice, CRYSTAL.orientation, scan.hkl)
        missed = np.linalg.solve(steps, q_at(scan) - g)
        assert abs(missed[0]) < scan.frames / 4 and abs(missed[1:]).max() < 8
        oversampling = 1 / np.ptp(CRYSTAL.corners() @ steps, axis=0)
        assert oversampling.min() > 2.5 and oversampling[0] < 4.5 and oversampling[1:].min() < 4.5
        if scan is proposals[0]:
            axes = [np.arange(n) - n // 2 + by for n, by in zip((scan.frames, 40, 40), missed, strict=True)]
            curve = intensity(CRYSTAL, g, steps, axes).sum((1, 2))
            assert curve[[0, -1]].max() < 0.01 * curve.max()


def test_the_best_adds_the_weakest_direction_and_none_is_extinct_or_taken(proposals):
    ratios = [scan.error_ratio for scan in proposals]
    weakest = np.linalg.svd(np.array(SETTINGS.reflections))[2][-1]
    assert abs(weakest @ proposals[0].hkl) > 0.8 * np.linalg.norm(proposals[0].hkl)
    assert ratios == pytest.approx(sorted(ratios), rel=0.011) and ratios[0] < 0.8 < ratios[-1] < 1
    assert all(len({index % 2 for index in scan.hkl}) == 1 for scan in proposals)
    assert not {tuple(scan.hkl) for scan in proposals} & set(SETTINGS.reflections)


@pytest.mark.long
def test_after_two_scans_only_a_third_direction_closes_the_tensor(sample):
    scans = mrbcdi.propose_scans(first_scans(sample, 2)).scans
    assert scans[0].error_ratio == 1
    assert all((scan.error_ratio is None) == (scan.hkl[0] == scan.hkl[1]) for scan in scans)


def test_the_command_keeps_to_the_limits(sample, tmp_path, monkeypatch, capsys):
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"samples": {"a": sample}}))
    limits = ["--limit", "delta", "0", "40", "--limit", "Gamma", "-5", "20"]
    monkeypatch.setattr(sys, "argv", ["mrbcdi", "plan", str(tmp_path / "c.yaml"), *limits])
    main()
    header, *rows = capsys.readouterr().out.split("\n\n")[0].splitlines()
    assert header.split()[5:7] == ["Delta", "Gamma"] and rows
    assert all(0 <= float(row.split()[7]) <= 40 and -5 <= float(row.split()[8]) <= 20 for row in rows)


def test_what_cannot_be_planned_is_named(sample):
    one = first_scans(sample, 1) | {"orientation": None}
    for config, limits, cause in [
        (one, {}, "second"),
        (sample, {"Nu": (0, 1)}, "Nu"),
        ({"simulated": {}}, {}, "measured"),
    ]:
        with pytest.raises(mrbcdi.MrbcdiError, match=cause):
            mrbcdi.propose_scans(config, limits=limits)
