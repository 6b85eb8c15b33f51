"""Simulation studies: run your own, or load those that ship with the package."""

from gbcal.study._catalog import against_published, settings
from gbcal.study._designs import generate
from gbcal.study._record import load
from gbcal.study._run import run
from gbcal.study._setting import Setting
from gbcal.study._stored import stored_run

__all__ = ["Setting", "against_published", "generate", "load", "run", "settings", "stored_run"]
