"""The summary, the figures and the page."""
