"""The geometry and the orientation, against plain matrices, SPEC's own values and a known crystal."""

from dataclasses import replace

import numpy as np
import pytest
from beamtime import DATA, needs_data
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import fsolve
from scipy.spatial.transform import Rotation

from mrbcdi.config.instrument import Instrument
from mrbcdi.config.measured import Measured, Refine
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import Scan
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import GOLD, HC_KEV_NM, g_sample
from mrbcdi.prepare.crop import Cropped
from mrbcdi.prepare.diffractometer import Pose, incident_beam, reciprocal_steps, rotation, scattering_vector
from mrbcdi.prepare.indexing import degrees_apart, degrees_between
from mrbcdi.prepare.orient import load_measured, orient
from mrbcdi.readers import spec
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.diffraction import intensity
from mrbcdi.simulate.raw import write_raw

APS = Instrument.model_validate("aps-34idc")
SIC = (3.073, 3.073, 10.053, 90, 90, 120)
HKL = [(1, 0, 1), (1, 0, 0), (0, 1, 2), (0, 1, 0), (0, 1, 1), (1, 0, 3)]
TURN = (-26.7, -65.9, -24.3)
AXES = st.sampled_from(["x+", "x-", "y+", "y-", "z+", "z-"])
quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)


def instrument(sample, detector, rows="y-", columns="x+"):
    return Instrument(
        sample_circles=[{"motor": motor, "axis": axis} for motor, axis in sample.items()],
        detector_circles=[{"motor": motor, "axis": axis} for motor, axis in detector.items()],
        detectors={"a": {"pixel_um": 55, "rows": rows, "columns": columns}},
    )


@quick
@given(
    st.lists(AXES, min_size=1, max_size=4),
    st.lists(AXES, min_size=1, max_size=3),
    st.sampled_from([("y-", "x+"), ("y+", "x-"), ("x-", "y-"), ("x+", "y-")]),
    st.integers(0, 1000),
)
def test_any_diffractometer_agrees_with_the_product_of_its_rotations(sample, detector, pixels, seed):
    rng = np.random.default_rng(seed)
    circles = [
        {f"{kind}{i}": axis for i, axis in enumerate(axes)} for kind, axes in (("s", sample), ("d", detector))
    ]
    angles = {motor: rng.uniform(-170, 170) for motor in circles[0] | circles[1]}
    motor = str(rng.choice(list(circles[0])))
    pose, ours = Pose(angles, motor, -0.001, 9, 400, "a", [3 - 100, 2 + 50]), instrument(*circles, *pixels)

    def unit(axis):
        return np.eye(3)["xyz".index(axis[0])] * float(axis[1] + "1")

    def q(frames, rows, columns):
        sample_turn, arm = np.eye(3), np.eye(3)
        for matrix, stack in zip((sample_turn, arm), circles, strict=True):
            for name, axis in stack.items():
                degrees = angles[name] - 0.001 * frames * (name == motor)
                matrix[:] = matrix @ Rotation.from_rotvec(degrees * unit(axis), degrees=True).as_matrix()
        pixel = 400 * unit("z+") + 0.055 * ((rows - 97) * unit(pixels[0]) + (columns + 52) * unit(pixels[1]))
        return sample_turn.T @ (arm @ pixel / np.linalg.norm(pixel) - unit("z+")) * 9 / HC_KEV_NM

    np.testing.assert_allclose(scattering_vector(ours, pose), q(0, 0, 0), atol=1e-10)
    beam = incident_beam(ours, pose)
    assert np.linalg.norm(beam + q(0, 0, 0) * HC_KEV_NM / 9) == pytest.approx(1)  # the scattering is elastic
    assert beam @ reciprocal_steps(ours, pose)[:, 1] == pytest.approx(
        -q(0, 0, 0) @ reciprocal_steps(ours, pose)[:, 1] * HC_KEV_NM / 9, abs=1e-9
    )
    steps = np.transpose([(q(*step) - q(*-step)) / 2 for step in np.eye(3)])
    np.testing.assert_allclose(reciprocal_steps(ours, pose), steps, atol=1e-9)


def as_crops(poses):
    zero = np.zeros((1, 1, 1))
    empty = Scan("", *[np.zeros(3)] * 3, np.eye(3), [np.zeros(1)] * 3, zero, zero + 1, zero > 0)
    return [Cropped(replace(empty, name=str(i)), pose, {}, [], {}) for i, pose in enumerate(poses, 1)]


def spec_values(path, circles):
    """For each scan: the pose before it, with the wavelength that SPEC used, and SPEC's UB and hkl."""
    for block in spec.blocks(path):
        tags = {line.split()[0]: line.split()[1:] for line in block.lines if line[:2] in ("#G", "#Q")}
        motors, energy = spec.parse(block).motors, 10 * HC_KEV_NM / float(tags["#G4"][3])
        pose = Pose(
            {m: motors[m] for m in circles.circles}, "Theta", 1, energy, 500, [*circles.detectors][-1], [0, 0]
        )
        yield pose, np.array(tags["#G3"], float).reshape(3, 3) * 10 / (2 * np.pi), np.array(tags["#Q"], float)


@needs_data
def test_specs_hkl_is_reproduced_in_every_scan_of_the_gold_file():
    rows = list(spec_values(DATA / "au-34idc" / "example.spec", APS))
    assert len(rows) == 498
    for number, (pose, ub, hkl) in enumerate(rows, 1):
        x, y, z = scattering_vector(APS, pose)
        # SPEC's own frame was changed after scan 382.
        np.testing.assert_allclose(np.linalg.solve(ub, (x, z, y if number <= 382 else -y)), hkl, atol=1e-5)


@needs_data
def test_the_ub_of_a_six_circle_file_is_recovered_from_motors_and_hkl():
    sixc = instrument(
        {"Mu": "y+", "Theta": "x-", "Chi": "z+", "Phi": "x-"}, {"Mu": "y+", "Delta": "x-", "Gamma": "y+"}
    )
    rows = list(spec_values(DATA / "spec-sixc" / "JL124_1.spc", sixc))
    for ub, refined in ((rows[40][1], True), (rows[70][1], False)):
        poses, _, hkl = zip(*(row for row in rows if (row[1] == ub).all()), strict=True)
        a, b, c = 10 * np.linalg.inv(ub)
        cell = [
            *np.linalg.norm([a, b, c], axis=1),
            *degrees_between(np.array([b, a, a]), np.array([c, c, b])),
        ]
        start = (3.88, 3.88, 3.88, 90, 90, 90) if refined else cell
        found = orient(as_crops(poses), hkl, sixc, Refine(lattice=refined), start)
        # SPEC has the beam along its y, and its x is the project's y.
        np.testing.assert_allclose(
            g_sample(found.lattice, found.orientation, np.eye(3)), ub[[2, 0, 1]], atol=1e-5
        )


@needs_data
def test_the_measured_gold_peak_is_at_its_known_place():
    files = {
        "spec": "example.spec",
        "frames": "AD34idcTIM2_example",
        "dark": "dark.tif",
        "whitefield": "whitefield.tif",
    }
    alien = {"frames": (150, 180), "rows": (50, 74), "columns": (90, 114)}
    scans = [{"number": 54, "hkl": (1, 1, 1), "aliens": [alien]}]
    paths = {key: DATA / "au-34idc" / name for key, name in files.items()}
    experiment = load_measured(
        Measured(beamline="aps-34idc", direct_beam=(128, 128), scans=scans, **paths), GOLD
    )
    (scan,) = experiment.scans
    np.testing.assert_allclose(scan.peak, (-1.6915, 3.7760, -1.1065), atol=2e-4)
    assert scan.counts.max() == 165_297
    assert scan.mask[165, 62, 101]
    assert scan.counts.sum(dtype=float) == pytest.approx(46_155_653, rel=1e-3)
    assert "0.8% below" in experiment.warnings[0]


@pytest.fixture(scope="module")
def crops():
    """Six reflections of SiC, each exactly on the direct beam's pixel."""
    poses = []
    for hkl, phi, chi in zip(HKL, (130, 100, 20, 60, 40, 150), (90, 70, 90, 110, 80, 90), strict=True):

        def pose(x, phi=phi, chi=chi):
            angles = {"Theta": x[0], "Chi": chi, "Phi": phi, "Delta": x[1], "Gamma": x[2]}
            return Pose(angles, "Theta", 0.01, 9, 1000, "34idcTIM2", [0, 0])

        g = g_sample(SIC, rotation(np.array(TURN)), hkl)
        poses.append(pose(fsolve(lambda x, g=g: scattering_vector(APS, pose(x)) - g, (0, 30, 0))))
    return as_crops(poses)


def error_deg(experiment):
    return degrees_apart(experiment.orientation, rotation(np.array(TURN)))


@pytest.mark.parametrize("chosen", [(0, 2), (1, 3), (0, 1, 5), range(6)])
def test_two_reflections_or_more_need_no_guess(crops, chosen):
    experiment = orient([crops[i] for i in chosen], [HKL[i] for i in chosen], APS, Refine(), SIC)
    assert error_deg(experiment) < 1e-4
    assert not experiment.warnings
    assert ("opposite sign" in experiment.details["orientation"]["note"]) == (len(chosen) < 6)


def test_one_reflection_turns_the_guess_no_more_than_it_must(crops):
    guess = np.add(TURN, (3, -4, 2))
    experiment = orient(crops[:1], HKL[:1], APS, Refine(), SIC, guess)
    (scan,) = experiment.scans
    np.testing.assert_allclose(scan.g, scan.peak, atol=1e-7)
    assert Rotation.from_matrix(
        experiment.orientation @ rotation(guess).T
    ).as_rotvec() @ scan.g == pytest.approx(0, abs=1e-7)
    assert "undetermined" in experiment.details["orientation"]["note"]


@pytest.mark.parametrize("minimise", ["vectors", "angles"])
def test_motor_errors_show_as_residuals_and_leave_g_on_the_lattice(crops, minimise):
    errors = np.random.default_rng(0).normal(0, 0.01, (6, 3))
    poses = [
        c.pose.turned({"Theta": a, "Delta": b, "Gamma": d})
        for c, (a, b, d) in zip(crops, errors, strict=True)
    ]
    experiment = orient(as_crops(poses), HKL, APS, Refine(minimise=minimise), SIC)
    assert error_deg(experiment) < 0.02
    assert 0.003 < experiment.details["orientation"]["rms_residual_deg"] < 0.03
    np.testing.assert_allclose(experiment.g, g_sample(SIC, experiment.orientation, np.transpose(HKL)).T)


def test_lattice_and_offsets_are_recovered(crops):
    off = as_crops([crop.pose.turned({"Theta": 0.4, "Gamma": -0.3}) for crop in crops])
    rough = (3.09, 3.09, 10.0, 90, 90, 120)
    assert orient(off, HKL, APS, Refine(), rough).warnings
    experiment = orient(off, HKL, APS, Refine(lattice=True, offsets=("th", "Gamma")), rough)
    found = experiment.details["orientation"]
    np.testing.assert_allclose([found["Theta_offset_deg"], found["Gamma_offset_deg"]], (-0.4, 0.3), atol=1e-4)
    np.testing.assert_allclose(experiment.lattice, SIC, atol=1e-5)
    corrected = Instrument(base="aps-34idc", offsets={"th": -0.4, "gam": 0.3})
    assert error_deg(experiment) + error_deg(orient(off, HKL, corrected, Refine(), SIC)) < 1e-3


def test_what_the_scans_do_not_determine_is_not_refined(crops):
    with pytest.raises(MrbcdiError, match="do not determine the offset of Phi"):
        orient(crops, HKL, APS, Refine(offsets=("phi", "del")), SIC)
    with pytest.raises(MrbcdiError, match="do not determine the lattice"):
        orient(crops[1::2][:2], HKL[1::2][:2], APS, Refine(lattice=True), SIC)


@pytest.mark.parametrize("guess", [None, np.add(TURN, 2)])
@pytest.mark.parametrize(
    ("scan", "wrong"), [(0, (1, 0, -1)), (2, (1, 0, 2)), (5, (1, 0, 2)), (1, (-1, 0, 0))]
)
def test_a_wrong_hkl_is_named_with_the_one_that_fits(crops, guess, scan, wrong):
    with pytest.raises(MrbcdiError) as caught:
        orient(crops, [*HKL[:scan], wrong, *HKL[scan + 1 :]], APS, Refine(), SIC, guess)
    named, _ = str(caught.value).splitlines()
    assert named.startswith(f"Scan {scan + 1}: hkl {list(wrong)} does not fit")
    assert named.endswith(f". {list(HKL[scan])} would fit.")


@pytest.mark.parametrize(
    ("count", "hkl", "lattice", "message"),
    [
        (1, [(2, 0, 0)], SIC, r"Scan 1: hkl \[2, 0, 0\].*\[1, 0, 1\].*would fit"),
        (2, [(1, 0, 1), (0, 1, 0)], SIC, r"Scan 2: hkl \[0, 1, 0\].*\[1, 0, 0\] would fit"),
        (6, -np.array(HKL), SIC, "left-handed"),
        (6, HKL, (30.73, 30.73, 100.53, 90, 90, 120), "spacings 0.100 times"),
    ],
)
def test_other_faults_of_indexing_are_told_apart(crops, count, hkl, lattice, message):
    with pytest.raises(MrbcdiError, match=message):
        orient(crops[:count], hkl, APS, Refine(), lattice)


def test_raw_files_of_a_known_crystal_come_back_with_every_count_at_its_q(tmp_path):
    known = Simulated(reflections=HKL[:3], window=(32, 40, 44), phase_turns=0.5, strain=1e-4, peak_counts=1e6)
    sample = write_raw(tmp_path, known, SIC, TURN, motor_error_deg=0, origin=(225, 222))
    crystal = make_crystal(known, SIC, TURN)
    experiment = load_measured(Measured(**sample["measured"]), sample["lattice"])
    assert error_deg(experiment) < 0.03
    for scan in experiment.scans:
        g = g_sample(SIC, crystal.orientation, scan.hkl)
        shifts = np.linalg.solve(scan.steps, scan.peak - g)
        axes = [axis + shift for axis, shift in zip(scan.axes, shifts, strict=True)]
        model, counts = (
            (scan.gain * intensity(crystal, g, scan.steps, axes))[~scan.mask],
            scan.counts[~scan.mask],
        )
        model *= counts.sum() / model.sum()
        assert np.sum((np.sqrt(model) - np.sqrt(counts)) ** 2) / counts.sum() < 5e-4
