import gc

from mrbcdi import store
from mrbcdi.analysis.conventional import Retrieval
from mrbcdi.config.analysis import Report
from mrbcdi.pipeline.forks import share_out
from mrbcdi.pipeline.job import Job, run
from mrbcdi.report.figures import write_figures
from mrbcdi.report.findings import load_findings

LARGE_DPI = 150  # beyond which the pixels of finished figures are worth freeing


def main(job: Job) -> None:
    gc.disable()  # drawing makes millions of objects
    pngs = {name: path for name, path in job.output.items() if name != "pdfs"}
    found, settings = load_findings(dict(job.input.items())), Report(**job.settings["report"])
    retrieval = next((store.load(path, Retrieval) for path in job.input.retrieval), None)

    def draw(name: str) -> None:
        write_figures({name: pngs[name]}, found, settings, retrieval)
        if settings.dpi > LARGE_DPI:
            gc.collect(0)

    share_out(draw, list(pngs), job.threads)


run(main, globals()["snakemake"])
