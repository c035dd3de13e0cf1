"""A run or a comparison as one HTML file that needs nothing else."""

from adpace.report.writing import write_report

__all__ = ["write_report"]
