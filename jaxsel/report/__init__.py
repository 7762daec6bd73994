"""Read an output folder, and make its report, its figures and its tables."""

from jaxsel.report import figures
from jaxsel.report.exports import export
from jaxsel.report.page import Results, load

__all__ = ["Results", "export", "figures", "load"]
