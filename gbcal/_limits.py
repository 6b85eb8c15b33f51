"""How large and how small a problem may be."""

from gbcal._base import CalibrationError, listing

MAX_CELLS = 500_000_000  # 4 GB as floats; a fit holds about four such arrays
MAX_COEFFICIENTS = 5_000
MAX_DRAWS = 10_000_000  # in all chains together, with those for tuning
MAX_STORED = 200_000_000  # draws × the numbers that each one holds
MAX_CHAINS = 1_000
MAX_RESAMPLES = 1_000_000
MAX_REPLICATES = 100_000_000
MAX_SIMULATED_ROWS = 10_000_000
MAX_REPEATED_CELLS = 50_000_000  # of the design that transforms learn from, to honour frequencies
MAX_PRODUCTS = 1_000_000  # that formulaic multiplies out, for a power of a sum of terms
MAX_MAGNITUDE = 1e70  # of a column, and its reciprocal: J and I hold fourth powers


def check_size(n: int, d: int, culprit: str = "") -> None:
    """Refuse a design that is too large to hold."""
    if d > MAX_COEFFICIENTS or n * d > MAX_CELLS:
        raise CalibrationError(
            f"The design would have {n:,} rows and about {d:,} columns{culprit}.",
            f"The limits are {MAX_COEFFICIENTS:,} columns and {MAX_CELLS:,} cells: merge levels, "
            "drop terms, or collapse repeated rows with freq_weights.",
        )


def check_rows(n: float, names: tuple[str, ...], advice: str = "Add rows or remove terms.") -> None:
    if n <= len(names):
        raise CalibrationError(
            f"There are {n:g} observations for {len(names)} parameters ({listing(names)}), "
            "and calibration needs more observations than parameters.",
            advice,
        )


def check_draws(draws: int, width: int) -> None:
    """Refuse more draws than can be held, when each has ``width`` numbers."""
    if draws > MAX_DRAWS or draws * width > MAX_STORED:
        raise CalibrationError(
            f"That would be {draws:,} draws of {width:,} numbers each. The limits are "
            f"{MAX_DRAWS:,} draws and {MAX_STORED:,} numbers in all: ask for fewer draws."
        )
