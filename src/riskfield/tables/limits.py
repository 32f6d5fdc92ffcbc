"""The most that a table may hold. Past one of these it is refused before it fills memory."""

from riskfield.core.errors import InputError

MOST_BYTES = 500_000_000
MOST_ROWS = 2_000_000
MOST_COLUMNS = 6_000  # the most factors, and room for their responses
MOST_LINE_BYTES = 1_000_000
MOST_UNPACKED_BYTES = 500_000_000
MOST_WORKBOOK_CELLS = 20_000_000  # in the rectangle round a sheet's used cells


def too_large(source: str, limit: int, what: str) -> InputError:
    """The error for a table that has more than `limit` of something, such as rows."""
    return InputError(
        f"{source}: it is past the limit of {limit:,} {what}. Keep only the columns that the study "
        "names, and a random share of the rows; a few thousand runs are plenty."
    )
