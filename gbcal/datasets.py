"""The data that the book uses. They ship with the package, so nothing is downloaded."""

from importlib.resources import files

import pandas as pd

__all__ = ["biochemists", "engel", "epilepsy", "exams", "flights", "houses", "phones", "published"]


def _read(name: str, **levels: list[str]) -> pd.DataFrame:
    dtypes = {column: pd.CategoricalDtype(order) for column, order in levels.items()}
    with (files("gbcal") / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, dtype=dtypes)


def biochemists() -> pd.DataFrame:
    """Articles published by 915 doctoral students in biochemistry.

    The data are J. Scott Long's (1990), as distributed with the R package pscl (GPL-2).

    ========  ============================================================
    ``art``   Articles in the last three years of the doctorate
    ``fem``   Men (the reference) or Women
    ``mar``   Single (the reference) or Married
    ``kid5``  Children aged five or under
    ``phd``   Prestige of the department
    ``ment``  Articles by the student's mentor in the last three years
    ========  ============================================================

    >>> biochemists().shape
    (915, 6)
    """
    return _read("biochemists", fem=["Men", "Women"], mar=["Single", "Married"])


def epilepsy() -> pd.DataFrame:
    """Seizure counts of 59 patients in a randomised trial, at four visits each.

    The data are Thall and Vail's (1990), from the table ``epil`` of the R package MASS
    (GPL-2 or GPL-3).

    ===========  =========================================================
    ``y``        Seizures in the two weeks before the visit
    ``trt``      placebo (the reference) or progabide
    ``base``     Seizures in the eight weeks before treatment
    ``age``      Age in years
    ``subject``  The patient, 1 to 59
    ``period``   The visit, 1 to 4
    ===========  =========================================================
    """
    return _read("epilepsy", trt=["placebo", "progabide"])


def published() -> pd.DataFrame:
    """Tables 1 and 2 of Onizuka (2026) as printed, to compare with.

    The index is loss, case, n and method. ``omega`` is the mean rate and
    ``coverage`` the share of 1,000 replicates whose region held the truth.
    """
    return _read("published").astype({"case": str}).set_index(["loss", "case", "n", "method"])


def flights() -> pd.DataFrame:
    """1,115 flights from New York (JFK) to Los Angeles in 2013.

    They are that route's part of the random sample ``nycflights`` in the R package openintro,
    which is drawn from Hadley Wickham's nycflights13 (CC0).

    =============  =======================================================
    ``month``      1 to 12
    ``carrier``    The airline's code
    ``hour``       The hour at which it left
    ``dep_delay``  Minutes late in leaving; negative if early
    ``arr_delay``  Minutes late in arriving; negative if early
    =============  =======================================================
    """
    return _read("flights")


def engel() -> pd.DataFrame:
    """Yearly ``income`` and spending on food, ``foodexp``, of 235 Belgian working households.

    These are Ernst Engel's data, in francs, as used by Koenker and Bassett (1982) and distributed
    with the R package quantreg. They are in the public domain.
    """
    return _read("engel")


def phones() -> pd.DataFrame:
    """Telephone ``calls`` in Belgium, in millions, for each ``year`` from 1950 to 1973.

    The data are from Rousseeuw and Leroy (1987), by way of the R package MASS (GPL-2 or GPL-3).
    """
    return _read("phones")


def houses() -> pd.DataFrame:
    """546 houses sold in Windsor, Canada, in the summer of 1987.

    The data are Anglin and Gencay's (1996), from ``HousePrices`` in the R package AER (GPL-2).
    The columns are the sale ``price``, ``lotsize`` in square feet, the numbers of ``bedrooms``
    and ``bathrooms``, and whether there is central air conditioning, ``aircon``.
    """
    return _read("houses", aircon=["no", "yes"])


def exams() -> pd.DataFrame:
    """Examination results of 4,059 pupils at 65 schools in Inner London.

    The data are from Goldstein, Rasbash and others (1993), as the table ``Exam`` of the R package
    mlmRev, whose terms apply. The columns are the ``school``, the normalised examination
    ``score``, the standardised score in a reading test at ``intake``, and ``sex``.
    """
    return _read("exams", sex=["F", "M"])
