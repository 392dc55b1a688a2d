from mrbcdi.config.paper_samples import sample_names
from mrbcdi.config.solver import PRESETS
from mrbcdi.paper import catalogue

PAPER = "results/paper"
PAPER_SAMPLES = sample_names(PLANNER.paper, PLANNER.listed)
PLAN_NAMES = {plan: name for name, plan in PRESETS.items()}


def paper_store(crystal, name):
    return f"results/{PAPER_SAMPLES[crystal]}/stages/{name}.zarr"


def if_simulated(sample, name):
    return f"results/{sample}/stages/{name}.zarr" if SAMPLES[sample].simulated else []


def crystal_figure_input(wildcards):
    crystal, subject = wildcards.figure.split("_", 1)
    stage = "phase_retrieval" if subject == "phase_retrieval" else "study"
    return {stage: paper_store(crystal, stage)}


def paper_jobs(*_):
    """By crystal: its sample and plan, how many logs its fit leaves, and phase retrieval's trials if that is run."""
    return {
        crystal: {
            "sample": name,
            "plan": PLAN_NAMES.get(SAMPLES[name].plan),
            "starts": len(SAMPLES[name].starts),
            "epochs": len(SAMPLES[name].plan),
            "trials": SAMPLES[name].analysis.retrieval.trials if crystal in catalogue.PHASED else None,
        }
        for crystal, name in PAPER_SAMPLES.items()
    }
