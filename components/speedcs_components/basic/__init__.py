"""Small building blocks: a clock, a time series from a CSV file, and a function as a model."""

from speedcs_components.basic.clock import Clock
from speedcs_components.basic.csv_source import CsvSource
from speedcs_components.basic.function import function_model

__all__ = ["Clock", "CsvSource", "function_model"]
