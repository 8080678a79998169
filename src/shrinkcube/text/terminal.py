"""Plain text for the terminal."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size_text(size: float) -> str:
    for unit in ("kB", "MB", "GB"):
        size /= 1000
        if size < 999.5:
            return f"{size:.3g} {unit}"
    return f"{size / 1000:,.1f} TB"


def duration_text(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f} {unit}"
    return f"{seconds:.0f} s"


def core_time_text(seconds: float) -> str:
    """To two significant digits, which is more than an estimate has."""
    units = ("hours", 3600), ("minutes", 60)
    unit, size = next((unit for unit in units if seconds >= 1.5 * unit[1]), ("seconds", 1))
    value = float(f"{seconds / size:.2g}")
    return f"{value:,.{0 if value >= 10 or not value else 1}f} core-{unit}"


def columns(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = (
        [
            text.rjust(w) if i in right else text.ljust(w)
            for i, (text, w) in enumerate(zip(row, widths, strict=True))
        ]
        for row in rows
    )
    return "\n".join("  ".join(row).rstrip() for row in aligned)


def quoted(text: str) -> str:
    """A user's text, cut short and with control characters escaped, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
