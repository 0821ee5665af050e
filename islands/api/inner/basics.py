"""Checks, files and signals."""

from islands.support.checks import choose, flag, unknown, whole
from islands.support.files import PARTIAL_SUFFIX, DamagedFileError, check_version, exclusively, write_atomically
from islands.support.interrupts import later, patient
from islands.support.spreadsheet import csv_text
from islands.support.syntax import parsed

__all__ = [
    "PARTIAL_SUFFIX", "DamagedFileError", "check_version", "choose", "csv_text", "exclusively", "flag", "later",
    "parsed", "patient", "unknown", "whole", "write_atomically",
]  # fmt: skip
