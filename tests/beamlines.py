"""A simulated crystal in each beamline's files. xrayutilities gives the geometry; no YAML of ours is read."""

import gzip
from dataclasses import dataclass, field
from functools import cache

import h5py
import hdf5plugin
import numpy as np
import xrayutilities as xu
import yaml
from scipy.optimize import least_squares

from mrbcdi.config.simulated import Simulated
from mrbcdi.inspection.describe import describe
from mrbcdi.lattice import g_sample, mutual_orthogonality
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.diffraction import Beam, intensity_at

CRYSTAL = make_crystal(Simulated(seed=4, size_nm=190, phase_turns=0.3))
REFLECTIONS = [(1, 1, 1), (2, 0, 0), (1, -1, 1), (0, 0, 2)]
FIELD_NM = 560  # that the pixels and the steps are chosen for


@dataclass(frozen=True)
class Station:
    write: object
    sample: dict  # each motor's axis; a number in place of a name is a fixed angle
    arm: dict
    rocks: str
    turns: str | None  # the motor that is chosen to bring a reflection within reach
    chip: tuple
    beam: tuple
    pixel_mm: float = 0.055
    pixels: tuple = ("y-", "x+")
    kev: float = 9
    fixed: dict = field(default_factory=dict)
    mounting: dict = field(default_factory=dict)
    fixed_mm: float | None = None

    @property
    def mm(self):
        return self.fixed_mm or round(self.pixel_mm * FIELD_NM * self.kev / 1.23984)

    def q(self, readings, first=None, size=1):
        """In 1/nm: (3, frames, rows, columns), for pixels from `first`, or else that of the direct beam."""
        conversion = xu.QConversion([*self.sample.values()], [*self.arm.values()] or ["y+"], (0, 0, 1))
        slid = np.array([readings.get("eigz", 0), readings.get("eigy", 0)]) / self.pixel_mm
        row, column = np.subtract(self.beam, self.beam if first is None else first) + slid
        chip = {"cch1": row, "cch2": column, "Nch1": size, "Nch2": size, "distance": self.mm}
        widths = {"pwidth1": self.pixel_mm, "pwidth2": self.pixel_mm}
        conversion.init_area(*self.pixels, **chip, **widths, **self.mounting)
        values = [readings.get(name, name) for name in (*self.sample, *(self.arm or [0]))]
        points = np.array(np.broadcast_arrays(readings["energy"], *values), float).reshape(
            len(values) + 1, -1
        )
        frames = [np.reshape(conversion.area(*p[1:], en=1000 * p[0]), (3, size, size)) for p in points.T]
        return np.stack(frames, 1) * 10 / (2 * np.pi)

    def steps(self, readings, moves):
        ahead = readings | {name: readings[name] + step * np.arange(2) for name, step in moves.items()}
        q = self.q(ahead, size=2)
        return np.column_stack([q[:, 1, 0, 0], q[:, 0, 1, 0], q[:, 0, 0, 1]]) - q[:, 0, 0, :1]

    def aimed(self, g):
        """The readings that put `g` on the direct beam's pixel, and sample it most nearly at right angles."""
        free, options = [self.rocks, *(list(self.arm)[-2:] or ["eigy", "eigz"])], []
        rest = {name: 0.0 for name in (*self.sample, *self.arm) if isinstance(name, str)} | self.fixed
        for turn in (-140, -50, 35, 125):
            others = rest | {"energy": self.kev} | ({self.turns: turn} if self.turns else {})

            def readings(x, others=others):
                return others | dict(zip(free, x, strict=True))

            fit = least_squares(
                lambda x, at=readings: self.q(at(x)).ravel() - g, (turn / 2, 20, 20), max_nfev=30
            )
            if fit.cost < 1e-14:
                options.append(readings(fit.x))
        return max(options, key=lambda at: abs(mutual_orthogonality(self.steps(at, {self.rocks: 0.01}))))


def whole(station, counts):
    """Each frame on the whole chip."""
    first = np.array(station.beam, int) - np.array(counts.shape[1:]) // 2
    for frame in counts:
        chip = np.zeros(station.chip, np.int32)
        chip[first[0] : first[0] + frame.shape[0], first[1] : first[1] + frame.shape[1]] = frame
        yield chip


def put_frames(group, name, station, counts):
    first = np.array(station.beam, int) - np.array(counts.shape[1:]) // 2
    shape = (len(counts), *station.chip)
    frames = group.create_dataset(name, shape, "i4", chunks=(1, 128, 128), **hdf5plugin.Bitshuffle())
    frames[:, first[0] : first[0] + counts.shape[1], first[1] : first[1] + counts.shape[2]] = counts
    return frames


def moving(readings):
    return {name: value for name, value in readings.items() if np.ndim(value)}


def before(readings):
    return {name: float(np.mean(value)) for name, value in readings.items()}


def write_bliss(folder, number, station, readings, counts):
    with h5py.File(folder / "gold_0001.h5", "a") as file:
        scan, readings = file.create_group(f"gold_{number}.1"), dict(readings)
        detector, energy = "mpx1x4" if station.arm else "eiger", readings.pop("energy")
        scan["title"] = f"ascan {station.rocks} 0 1 {len(counts) - 1} 1"
        put_frames(scan, f"instrument/{detector}/data", station, counts)
        scan[f"measurement/{detector}"] = h5py.SoftLink(f"{scan.name}/instrument/{detector}/data")
        scan.create_group("instrument/positioners").update(readings)
        if station.arm:
            scan["instrument/positioners/mononrj"] = energy
            scan[f"instrument/{detector}/distance"] = station.mm / 1000
        else:
            scan["instrument/calibration/wavelength"] = 12.398420 / energy
    return folder / "gold_0001.h5"


def edf(frame):
    keys = {"ByteOrder": "LowByteFirst", "DataType": "SignedInteger", "Size": frame.nbytes}
    keys |= {"Dim_1": frame.shape[1], "Dim_2": frame.shape[0]}
    header = "{\nHeaderID = EH:000001:000000:000000 ;\n" + "".join(f"{k} = {v} ;\n" for k, v in keys.items())
    return (header.ljust(1022) + "}\n").encode() + frame.astype("<i4").tobytes()


def write_edf(folder, number, station, readings, counts):
    images, spec, first = folder / "images" / "gold", folder / "gold.spec", 1000 * number + 17
    images.mkdir(parents=True, exist_ok=True)
    for index, frame in enumerate(whole(station, counts), first):
        (images / f"data_mpx4_{index:05d}.edf.gz").write_bytes(gzip.compress(edf(frame), 1))
    at = before(readings)
    lines = [
        f"#S {number}  ascan  eta 0 1  {len(counts) - 1} 1",
        "#P0 " + " ".join(str(at[name]) for name in ("mu", "eta", "phi", "nu", "delta")),
        f"#UMONO mono=12.69, mononrj={station.kev}keV",
        f"#UDETCALIB cen_pix_x={station.beam[1]},cen_pix_y={station.beam[0]},det_distance_CC={station.mm}",
        "#L eta  ei2minr  mpx4inr  exp1",
        *(f"{eta} 5 {index} 1000" for index, eta in enumerate(readings["eta"], first)),
    ]
    start = spec.read_text() if spec.exists() else "#F gold.spec\n#O0 mu  eta  phi  nu  del\n"
    spec.write_text("\n".join([start, *lines, ""]))
    return spec


def fio(readings, points):
    [(motor, values)] = moving(readings).items()
    at = before(readings)
    lines = ["!", "! Comments", "%c", f"ascan {motor} 0 1 {points - 1} 1.0", "user p10user", "!", "%p"]
    lines += [f"{name} = {value}" for name, value in at.items()] + [f"fmbenergy = {1000 * at['energy']}"]
    lines += ["_ccd = e500", "%d", f" Col 1 {motor} DOUBLE", " Col 2 ipetra DOUBLE"]
    return "\n".join([*lines, *(f" {value} 100.1" for value in values), "! Acquisition ended at noon", ""])


def write_p10(folder, number, station, readings, counts):
    name = f"gold_{number:05d}"
    frames = folder / name / "e500"
    frames.mkdir(parents=True)
    (folder / name / f"{name}.fio").write_text(fio(readings, len(counts)))
    with h5py.File(frames / f"{name}_master.h5", "w") as master:
        for part, start in enumerate(range(0, len(counts), 20), 1):
            with h5py.File(frames / f"{name}_data_{part:06d}.h5", "w") as file:
                put_frames(file, "entry/data/data", station, counts[start : start + 20])
            link = h5py.ExternalLink(f"{name}_data_{part:06d}.h5", "/entry/data/data")
            master[f"entry/data/data_{part:06d}"] = link
    return folder


def write_sixs(folder, number, station, readings, counts):
    with h5py.File(folder / f"gold_ascan_mu_{number:05d}.nxs", "w") as file:
        data = file.create_group("com_113934/scan_data")
        put_frames(data, "data_02", station, counts).attrs["long_name"] = "i14-c-c00/dt/merlin-quad/image"
        names = {
            f"i14-c-cx1/ex/med-v-dif-group.1/{m}": readings[m] for m in ("delta", "mu", "gamma", "omega")
        }
        names |= {
            "i14-c-cx1/ex/diff-med-tpp/pitch": readings["beta"],
            "i14-c-c03/dt/mi_diode.1/intensity": 7.0,
        }
        for index, (name, value) in enumerate(names.items(), 3):
            column = data.create_dataset(f"data_{index:02d}", data=np.broadcast_to(value, len(counts)))
            column.attrs["long_name"] = np.bytes_(name)
        file["com_113934/SIXS/i14-c-c02-op-mono/energy"] = [station.kev]
    return folder


def write_cristal(folder, number, station, readings, counts):
    with h5py.File(folder / f"gold_2024-05-01_{number:04d}.nxs", "w") as file:
        scan, at = file.create_group(f"exp_{number:04d}"), before(readings)
        put_frames(scan, "scan_data/data_03", station, counts)
        scan["scan_data/actuator_1_1"], scan["scan_config/name"] = readings["omega"], "mgomega"
        for motor in ("omega", "phi"):
            scan[f"CRISTAL/i06-c-c07-ex-mg_{motor}/position"] = [at[motor]]
        for motor in ("gamma", "delta"):
            scan[f"CRISTAL/Diffractometer/I06-C-C07-EX-DIF-{motor.upper()}/position"] = [at[motor]]
        scan["CRISTAL/Monochromator/energy"] = [station.kev]
    return folder


def write_nanomax(folder, number, station, readings, counts):
    """In bursts of two frames."""
    first = np.random.default_rng(0).binomial(counts, 0.5)
    with h5py.File(folder / f"{number:06d}.h5", "w") as file:
        halves = np.stack([first, counts - first], 1).reshape(-1, *counts.shape[1:])
        put_frames(file, "entry/measurement/merlin/frames", station, halves)
        file["entry/measurement"].update(moving(readings))
        at = before(readings) | {"energy": 1000 * station.kev, "radius": station.mm}
        file.create_group("entry/snapshots/pre_scan").update({name: [value] for name, value in at.items()})
        file["entry/description"] = [f"ascan gontheta 0 1 {len(counts) - 1} 1"]
    return folder


def write_i16(folder, number, station, readings, counts):
    name = f"{number}-pilatus3_100k-files/{number}.hdf"
    (folder / name).parent.mkdir()
    with h5py.File(folder / name, "w") as file:
        put_frames(file, "entry/instrument/detector/data", station, counts)
    with h5py.File(folder / f"{number}.nxs", "w") as file:
        file["entry/instrument/pil3_100k/data"] = h5py.ExternalLink(name, "/entry/instrument/detector/data")
        for motor, value in (readings | {"offsetdelta": 8.8}).items():
            part = "sample" if motor in station.sample else "instrument"
            file[f"entry/{part}/transformations/{motor}"] = np.broadcast_to(value, len(counts))
        file["entry/sample/beam/incident_energy"], file["entry/scan_command"] = station.kev, "scan eta"
    return folder


ID01 = (
    {"mu": "y-", "eta": "x-", "phi": "y-"},
    {"nu": "y-", "delta": "x-"},
    "eta",
    "phi",
    (516, 516),
    (140, 380),
)
STATIONS = {
    "esrf-id01": Station(write_bliss, *ID01),
    "esrf-id01 with SPEC": Station(write_edf, *ID01),
    "petra3-p10": Station(
        write_p10,
        {"mu": "y+", "om": "x-", -90: "z+", "chi": "z+", "phi": "y-"},  # as in bcdi
        *({"gam": "y+", "del": "x-"}, "om", "phi"),
        *((514, 1030), (250, 600), 0.075, ("y-", "x-")),
        fixed={"chi": 80, "mu": 1},
    ),
    "soleil-sixs": Station(
        write_sixs,
        *(
            {"beta": "x-", "mu": "y+", "omega": "x-"},
            {"beta": "x-", "gamma": "y+", "delta": "x-"},
            "mu",
            "omega",
        ),
        *((515, 515), (150, 120)),
        fixed={"beta": 2},
    ),
    "soleil-cristal": Station(
        write_cristal,
        *(
            {"omega": "x-", "phi": "y+"},
            {"gamma": "y+", "delta": "x-"},
            "omega",
            "phi",
            (516, 516),
            (400, 130),
        ),
    ),
    "maxiv-nanomax": Station(
        write_nanomax,
        *({"gontheta": "x-", "gonphi": "y-"}, {"gamma": "y-", "delta": "x-"}, "gontheta", "gonphi"),
        *((515, 515), (120, 390)),
    ),
    "diamond-i16": Station(
        write_i16,
        {"mu": "y+", "theta": "x-", 50: "y-", "kappa": "x-", -50: "y-", "phi": "x-"},
        *({"gamma": "y+", "delta": "x-"}, "theta", "phi", (195, 487), (106, 239), 0.172, ("x-", "y+")),
        fixed={"kappa": -134},
        mounting={"tilt": 36.26, "tiltazimuth": 270},
        fixed_mm=599.13,
    ),
    "esrf-id27": Station(
        write_bliss, {"nath": "y+"}, {}, "nath", None, (3262, 3108), (1900, 1300), 0.075, ("y-", "x-"), 33.2
    ),
}


@cache
def measured(name, hkl, shape, also=None):
    """One scan's readings, counts and q. `also` is "energy", or an arm's motor that turns twice as far."""
    station, g = STATIONS[name], g_sample(CRYSTAL.lattice, CRYSTAL.orientation, hkl)
    at, moves = station.aimed(g), {station.rocks: 0.01} | ({also: 0.02} if also else {})
    moves = {"energy": 0.001} if also == "energy" else moves
    steps = station.steps(at, moves)
    scale = 1 / (FIELD_NM * abs(np.linalg.det(steps)) / np.linalg.norm(np.cross(*steps.T[1:])))
    frames = scale * (np.arange(shape[0]) - shape[0] / 2 + 0.7)
    readings = at | {motor: at[motor] + step * frames for motor, step in moves.items()}
    q = station.q(readings, np.subtract(station.beam, shape[1] // 2), shape[1])
    pattern = intensity_at(CRYSTAL, g, np.eye(3) / FIELD_NM, q, Beam(np.zeros(3), 1))
    return readings, np.random.default_rng(0).poisson(1e5 * pattern / pattern.max()).astype(np.int32), q


def write_beamtime(folder, name, reflections=REFLECTIONS, shape=(40, 48), also=None):
    """The path to inspect."""
    station = STATIONS[name]
    for number, hkl in enumerate(reflections, 1):
        path = station.write(folder, number, station, *measured(name, hkl, shape, also)[:2])
    return path


def inspected(path, name, material="Au"):
    """The sample that `mrbcdi inspect` prints, with its blanks filled in."""
    station, text = STATIONS[name], describe(path)
    for blank, value in {
        "MATERIAL": material,
        "ROW, COLUMN": str(station.beam)[1:-1],
        ": MM": f": {station.mm}",
    }.items():
        text = text.replace(blank, value)
    [sample] = yaml.safe_load(text)["samples"].values()
    return sample
