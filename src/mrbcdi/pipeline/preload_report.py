"""What that process imports as well for the report, whose last jobs would leave cores idle meanwhile."""

from .preload import load

load(("matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf", "mrbcdi.report.figures"))
