from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/input.smk"
include: "workflow/rules/measured.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/finish.smk"
include: "workflow/rules/analysis.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/series.smk"
include: "workflow/rules/paper.smk"


rule all:
    default_target: True
    input:
        expand(RECONSTRUCTION, sample=PLANNER.listed),
        PLANNER.wanted(report_outputs()),
        rules.overview.output,


rule reconstruct:
    input:
        expand(RECONSTRUCTION, sample=PLANNER.listed),


rule paper:
    input:
        f"{PAPER}/index.html",
        expand(f"{PAPER}/figures/{{figure}}.{{kind}}", figure=catalogue.FIGURES, kind=["png", "pdf"]),


onstart:
    PLANNER.start()


onerror:
    PLANNER.fail()


PLANNER.check_unrecorded_stores()
