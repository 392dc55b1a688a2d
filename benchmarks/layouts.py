"""A simulated crystal in each beamline's files, fitted from the config that `mrbcdi inspect` prints.

    python benchmarks/layouts.py [NAME ...]

Prints a Markdown table, and exits 1 if a crystal does not come back right. The files are those of the tests.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mrbcdi
from mrbcdi.validate import compare_result

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from beamlines import CRYSTAL, STATIONS, inspected, write_beamtime

OVERLAP, U_PM = 0.96, 0.5


def trial(name: str) -> bool:
    with TemporaryDirectory() as folder:
        sample = inspected(write_beamtime(Path(folder), name), name)
        del sample["material"]  # this crystal does not refract
        scans = mrbcdi.load_scans(sample | {"lattice": CRYSTAL.lattice, "crop": {"shape": [40, 44, 44]}})
    result = mrbcdi.reconstruct(scans)
    true = compare_result(CRYSTAL, result)
    print(
        f"| {name} | {true.overlap:.3f} | {true.u_pm:.2f} | {'yes' if result.converged else 'no'} |",
        flush=True,
    )
    return result.converged and true.overlap > OVERLAP and true.u_pm < U_PM


if __name__ == "__main__":
    print("| files | overlap | u error, pm | converged |\n|---|---|---|---|")
    sys.exit(sum(not trial(name) for name in sys.argv[1:] or STATIONS) > 0)
