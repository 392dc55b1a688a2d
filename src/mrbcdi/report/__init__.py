"""Figures, the report page and the exports."""
