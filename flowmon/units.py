"""Byte counts and rates as people read them."""

_UNITS = ("kB", "MB", "GB", "TB", "PB", "EB")


def format_bytes(count: float, *, signed: bool = False) -> str:
    """Three significant digits and a decimal unit: `8.12 MB`."""
    sign = "-" if count < 0 else "+" if signed and count > 0 else ""
    size = abs(count)
    if size < 999.5:
        return f"{sign}{size:.0f} B"
    for unit in _UNITS:
        size /= 1000
        if size < 999.5 or unit == _UNITS[-1]:
            break
    decimals = 2 if size < 9.995 else 1 if size < 99.95 else 0
    return f"{sign}{size:,.{decimals}f} {unit}"


def format_rate(per_second: float, measure: str = "bytes") -> str:
    """A second's worth of a measure: bytes as `8.12 Mbit/s`, the others as `1,200 packets/s`."""
    if measure != "bytes":
        count = float(f"{per_second:.3g}")
        return f"{count:,.0f} {measure}/s" if abs(count) >= 100 else f"{count:g} {measure}/s"
    return format_bytes(8 * per_second).removesuffix("B") + "bit/s"


def counted(count: int, noun: str) -> str:
    """Such as `1 period` and `1,440 periods`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
