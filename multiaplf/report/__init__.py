"""The HTML report: one file that opens offline."""

from multiaplf.report.page import check_path, render, with_attention

__all__ = ["check_path", "render", "with_attention"]
