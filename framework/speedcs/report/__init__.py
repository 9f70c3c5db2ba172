"""Runs and experiments as HTML files that need nothing else, not even a network."""

from speedcs.report.api import write_report
from speedcs.report.hooks import RecordedComponent
from speedcs.report.page import Page

__all__ = ["Page", "RecordedComponent", "write_report"]
