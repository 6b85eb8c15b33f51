"""How large and how small a problem may be."""

from gbcal._base import CalibrationError, listing

MAX_CELLS = 500_000_000  # 4 GB as floats; a fit holds about four such arrays
MAX_COEFFICIENTS = 5_000


def check_size(n: int, d: int, culprit: str = "") -> None:
    """Refuse a design that is too large to hold."""
    if d > MAX_COEFFICIENTS or n * d > MAX_CELLS:
        raise CalibrationError(
            f"The design would have {n:,} rows and about {d:,} columns{culprit}. The limits are "
            f"{MAX_COEFFICIENTS:,} columns and {MAX_CELLS:,} cells: merge levels, drop terms, "
            "or collapse repeated rows with freq_weights."
        )


def check_rows(n: float, names: tuple[str, ...], advice: str = "Add rows or remove terms.") -> None:
    if n <= len(names):
        raise CalibrationError(
            f"There are {n:g} observations for {len(names)} parameters ({listing(names)}), "
            f"and calibration needs more observations than parameters. {advice}"
        )
