"""What the user has said about a table: the flags of `estimate` that concern reading."""

from collections.abc import Sequence
from dataclasses import dataclass

from shrinkcube.errors import UsageError, unknown_name
from shrinkcube.lifedata.reading.dates import DATE_ORDERS

NONE = "none"
LIVES, INTERVALS, METER, REPAIRS = "lives", "intervals", "meter", "repairs"
LIFE_TABLE, SIDE_BY_SIDE, INSPECTIONS, EXPOSURES = "life-table", "side-by-side", "inspections", "exposures"
LAYOUTS = (LIVES, INTERVALS, METER, LIFE_TABLE, INSPECTIONS, SIDE_BY_SIDE, REPAIRS, EXPOSURES)


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


@dataclass
class Options:
    """The flags for reading. A column is its heading, its number from 1, or "none" if the table lacks it."""

    layout: str | None = None
    time_column: str | None = None
    start_column: str | None = None
    entry_column: str | None = None
    status_column: str | None = None
    count_column: str | None = None
    survivor_column: str | None = None
    system_column: str | None = None
    time_unit_column: str | None = None
    failed: Sequence[str] = ()
    failed_by: Sequence[str] = ()
    failure_mode: Sequence[str] = ()
    where: Sequence[str] = ()
    by: str | None = None
    as_of: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        self.decimal = {".": "point", ",": "comma"}.get(self.decimal or "", self.decimal)
        choices = {"layout": LAYOUTS, "date_order": DATE_ORDERS, "decimal": ("point", "comma")}
        for name, known in choices.items():
            if (given := getattr(self, name)) is not None:
                if (choice := given.lower().replace("_", "-")) not in known:
                    raise UsageError(unknown_name(flag(name), given, known))
                setattr(self, name, choice)

    @property
    def imply_columns(self) -> bool:
        """Whether the flags show that the table has several columns."""
        given = {name for name, value in vars(self).items() if value not in (None, (), [])}
        return bool(given - {"decimal", "sheet", "layout", "as_of", "date_order"})
