"""What a name such as CET or CST means. Several stand for more than one zone."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from plantest.data.reader import conventions as known
from plantest.data.reader.context import Context
from plantest.errors import listed


def zone_offset(name: str, others: set[str], line: int, context: Context) -> float:
    """Seconds ahead of UTC. `others` are all the names of zones in the file."""
    if name in known.ZONE_HOURS:
        return 3600 * known.ZONE_HOURS[name]
    meanings, zone = known.SHARED_ZONE_NAMES[name], context.options.timezone
    offsets = _offsets(zone, name) if zone else set()
    fitting = [hours for hours in meanings.values() if hours in offsets]
    if fitting:
        return 3600 * fitting[0]
    usual = next(iter(meanings))
    if name in known.USUAL_ZONE_NAMES or f"{name[0]}dt" in others:
        context.note(f"{name.upper()} is taken as the time of {usual}. If it is not, use --timezone.")
        return 3600 * meanings[usual]
    cure = f"{zone} is none of these. Name the file's zone" if zone else "Say which"
    raise context.error(
        f"{name.upper()} is the name of the time in {listed(meanings)}. {cure} with --timezone.", line
    )


def _offsets(zone: str, name: str) -> set[float]:
    """The hours ahead of UTC that a name can mean in a zone: those it has there, or else its only ones."""
    days = [datetime(2024, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]
    offsets = {
        (day.tzname() or "").lower(): (day.utcoffset() or timedelta()) / timedelta(hours=1) for day in days
    }
    return {hours for called, hours in offsets.items() if called == name or len(offsets) == 1}
