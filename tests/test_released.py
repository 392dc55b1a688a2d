"""What users wrote against a release keeps working. These lists only ever grow."""

import inspect
import pkgutil
import re
from pathlib import Path

import pytest

from mrbcdi.config.faults import sections
from mrbcdi.config.sample import Config

ROOT = Path(__file__).parents[1]
RELEASED = ROOT / "tests" / "fixtures" / "released"
PARAMETERS = {
    "mrbcdi.load_scans": "config sample",
    "mrbcdi.reconstruct": "scans settings",
    "mrbcdi.save_result": "path result",
    "mrbcdi.open_result": "path",
    "mrbcdi.find_dislocations": "result",
    "mrbcdi.plot_slices": "result field",
    "mrbcdi.Dislocation": "points_nm windings burgers angle_deg",
    "mrbcdi.Reconstruction": "density support voxel_nm directions projected_displacement projected_gradient "
    "projected_mean_gradient mean_removed hkl g lattice orientation twin converged verdict warnings",
    "mrbcdi.store.load": "path cls",
    "mrbcdi.data.Experiment": "scans lattice orientation source warnings details",
    "mrbcdi.data.Scan": "name hkl g peak steps axes counts gain mask binning",
    "mrbcdi.simulate.raw.write_raw": "folder settings lattice orientation peak_counts motor_error_deg origin",
    "mrbcdi.pipeline.launch.snakefile": "",
    "mrbcdi.pipeline.gpus.count_gpus": "",
}
ATTRIBUTES = {
    "mrbcdi": "MrbcdiError",
    "mrbcdi.Reconstruction": "axes_nm complete displacement strain rotation strain_crystal rotation_crystal "
    "volumetric_strain von_mises_strain projected_strain mean_strain projected_mean_strain",
    "mrbcdi.Dislocation": "character length_nm",
    "mrbcdi.data": "Fit Geometry",
    "mrbcdi.config.simulated": "Simulated",
}


def config_keys(section, prefix=""):
    for name, field in section.model_fields.items():
        yield prefix + name
        for inner in sections(field.annotation):
            yield from config_keys(inner, f"{prefix}{name}.")


@pytest.mark.parametrize(("name", "released"), PARAMETERS.items())
def test_a_function_or_class_takes_its_released_arguments(name, released):
    parameters, count = inspect.signature(pkgutil.resolve_name(name)).parameters, len(released.split())
    assert list(parameters)[:count] == released.split()
    added = list(parameters.values())[count:]
    assert all(each.default is not each.empty or each.kind is each.VAR_KEYWORD for each in added)


@pytest.mark.parametrize(("name", "released"), ATTRIBUTES.items())
def test_released_attributes_exist(name, released):
    assert [each for each in released.split() if not hasattr(pkgutil.resolve_name(name), each)] == []


def test_released_config_keys_exist():
    assert set((RELEASED / "config_keys.txt").read_text().split()) <= set(config_keys(Config))


def test_released_rules_exist(project):
    """Each is a target, and users name them in --forcerun and --set-resources."""
    listed = set(re.findall(r"^\w+$", project.run("--list-rules"), re.MULTILINE))
    assert set((RELEASED / "rules.txt").read_text().split()) <= listed
