"""What vendors and languages call things. To teach the reader a new convention, add an entry here.

Headings are compared in lower case, without accents, spaces or punctuation.
"""

from collections.abc import Callable
from dataclasses import dataclass


def _in_order(text: str) -> list[str]:
    return text.split()


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME_HEADINGS = _words(
    "time timestamp timestamps datetime timestring ts stamp clock elapsed epoch unix unixtime eventtime "
    "sourcetimestamp servertimestamp localtime utctime sampletime zeit zeitstempel uhrzeit zeitpunkt temps "
    "heure horodatage horodate tempo ora orario tiempo hora tijd tijdstip tid aika czas cas время 时间"
)
DATE_HEADINGS = _words("date datum data fecha dato giorno serial excel дата 日期")
# Words that may stand beside those above in the heading of a time column.
TIME_FILLERS = _words(
    "t and und et e y de of in local utc gmt sample source server ip trend log record sim simulation "
    "relative rel iso system"
)
COUNTER_HEADINGS = _words("index idx no nr n row record id sample step count scan")
MILLISECOND_HEADINGS = _words("millitm msec ms millisecond milliseconds millis")

# The columns of a long table. Where two fit, the earlier word wins.
TAG_HEADINGS = _in_order(
    "tag tagname tagpath varname variablename pointname itemname itemid nodeid displayname variable point "
    "pipoint item signal signalname sensor sensorname channel parameter attribute datapoint field metric "
    "measurement messstelle messpunkt variabile etichetta etiqueta balise name nome nom nombre naam path "
    "tagid pointid sensorid tagindex id"
)
VALUE_HEADINGS = _in_order(
    "value varvalue valuey yvalue realvalue tagvalue iptrendvalue ipvalue numericvalue floatvalue val pv "
    "reading result wert messwert istwert valeur valore valor waarde varde wartosc значение average avg "
    "mean"
)
UNIT_HEADINGS = _words(
    "unit units uom engunit engunits engineeringunits eu unitofmeasure unitsabbreviation einheit einheiten "
    "unite unites unita udm unidad unidade eenheid"
)
QUALITY_HEADINGS = _words(
    "quality qual q qc qualitycode qualitydetail opcquality dataquality qualityflag status statuscode "
    "iptrendqstatus iptrendqlevel flag qualitat qualite qualita calidad qualidade kwaliteit stato estado etat"
)
TRUE_IS_GOOD_HEADINGS = _words("validity valid isvalid good isgood gultig gultigkeit validite validita")
TRUE_IS_BAD_HEADINGS = _words("questionable isquestionable bad isbad invalid")
# Labels of rows that stand near the header and hold neither tags nor units.
REMARK_LABELS = _words("description descriptor desc comment beschreibung descrizione descripcion type")
AGGREGATES = _words("min max minimum maximum avg smp tot std stddev sum mean average sample count")

# Words in a heading that tip the scales where the data alone leaves a column's role open.
KEY_WORDS = _words(
    "tag point signal sensor channel variable equipment asset device instrument station location site plant "
    "train vessel reactor tank well machine meter probe series anlage gerat apparat equipement impianto equipo"
)
REMARK_WORDS = REMARK_LABELS - {"type"} | _words(
    "comment remark note annotation annotated substituted message operator user author shift crew batch lot "
    "campaign order product grade brand recipe phase step stage mode alarm file kommentar bemerkung schicht "
    "charge commentaire commento comentario lotto lote event ereignis schritt rezept fase experiment trial lauf versuch"
)
# These head the marks that someone has put on a plant's episodes, as in data for fault detection.
EPISODE_WORDS = _words(
    "anomaly anomalies anomalous attack disturbance upset label class faultnumber faulttype"
)
SIGNAL_WORDS = _words(
    "sp set setpoint target ref op out output mv cmd command input run running on off open closed enable "
    "enabled active switch trip interlock pump valve heater cooler motor fan stirrer agitator compressor relay "
    "blower burner mixer conveyor dose dosing hi lo hh ll high low opening "
    "speed power duty load flow feed level position pumpe ventil pompe vanne pompa valvola bomba valvula"
)
# In the heading of a column of stamps, these say that it is no clock.
EVENT_WORDS = _words(
    "max min maximum minimum peak tmx tmn last next start end since until due created modified updated "
    "received inserted exported"
)

# Patterns that match a whole cell, in any letter case.
GOOD_QUALITY = r"(good|ok|gut|bon|bonne|buon[oa]|buen[oa]|bo[am]|goed|valid|normal|g)([\W_].*)?|good.*"
BAD_STATUS = (
    r"#.*|[-?*.]+|[-+]?(nan|inf|infinity)|n/?a|n\.a\.|null|none|nat|b|u|"
    r"(bad|uncertain|questionable|doubtful|suspect|invalid|error|fail|fault|stale|schlecht|unsicher|fehler|"
    r"ungültig|mauvais|incertain|cattiv|incert|errore|mal[oa]|i/o timeout|no data|no result|no sample|"
    r"shutdown|comm fail|scan off|calc failed|pt created|configure|not connect|out of serv|over range|"
    r"under range|intf shut|arc off-line|unit down|timeout|\[-\d+\]).*"
)
# Of those, the words that are about a reading and nothing else; and words for an instrument that is not at work.
POOR_QUALITY = (
    r"(bad|uncertain|questionable|doubtful|suspect|invalid|stale|schlecht|unsicher|ungültig|mauvais|incertain|"
    r"cattiv|incert|i/o timeout|no data|comm fail).*"
)
OUT_OF_ORDER = (
    r".*(calib|off-?line|outage|disconn|unplug|comm\w* (lost|loss|err|fail)|lost comm|fault|fail).*"
)
# Labels that say how the plant was run or a reading was fetched, and nothing against it.
OPERATION = (
    r"auto(matic)?|man(ual)?|cas(cade)?|remote|local|produc\w*|[cs]ip|idle|stand-?by|start-?up|clean\w*|"
    r"(fill|drain|heat|cool|react|mix|hold|run)\w{0,4}|stop(ped)?|raw|interpolated|snapshot|archived?"
)
STATE_ON = r"true|on|yes|open|opened|running|active|wahr|ein|vrai|vero|verdadero"
STATE_OFF = r"false|off|no|closed|stopped|inactive|falsch|aus|faux|falso"
SYSTEM_ROW = (
    r"\$RT_\w+\$|\W*end of \w+\W*|"
    r"\W*((data )?(logg?(er|ing)?|recording|runtime|archiving)\W+)(st(op|art)|end|paus|resum|off).*"
)


@dataclass(frozen=True)
class QualityCodes:
    """A numeric convention: a code that gives it away, the codes that it allows, and those that are good."""

    name: str
    telltale: Callable[[int], bool]
    allows: Callable[[int], bool]
    good: Callable[[int], bool]


QUALITY_CODES = (
    QualityCodes(
        "OPC UA status codes (0 is good)",
        telltale=lambda code: code >= 1 << 30 or code <= -(1 << 29),
        allows=lambda code: -(1 << 31) <= code < 1 << 32 and code != 192,
        good=lambda code: 0 <= code < 1 << 30,
    ),
    QualityCodes(
        "OPC DA quality (192 is good)",
        telltale=lambda code: code in (4, 8, 12, 20, 24, 28, 64, 68, 80, 84, 88) or code & 0xE0 == 0xC0,
        allows=lambda code: 0 <= code < 1 << 19,
        good=lambda code: code & 0xC0 == 0xC0,
    ),
    QualityCodes(
        "WinCC quality codes (128 is good)",
        telltale=lambda code: code == 128,
        allows=lambda code: 0 <= code < 256,
        good=lambda code: code >= 128,
    ),
)
OPC_DA_CODES = (0, 4, 8, 12, 16, 20, 24, 28, 32, 64, 65, 66, 68, 80, 84, 85, 86, 88, 192, 193, 194, 195, 216)
# Codes that mean good in one system or another: 0 (OPC UA, PI, IP.21), 1, 3 and 100 (a confidence).
PLAIN_GOOD_CODES = (0, 1, 3, 100)

ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2},
    **{"eest": 3, "msk": 3, "sast": 2, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "nzst": 12, "nzdt": 13},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "brt": -3, "adt": -3},
    **{"edt": -4, "mdt": -6, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10},
}
# Names that several zones share, the commonest meaning first.
SHARED_ZONE_NAMES: dict[str, dict[str, float]] = {
    "cst": {"America/Chicago": -6, "Asia/Shanghai": 8, "Australia/Darwin": 9.5, "America/Havana": -5},
    "cdt": {"America/Chicago": -5, "America/Havana": -4},
    "ist": {"Asia/Kolkata": 5.5, "Europe/Dublin": 1, "Asia/Jerusalem": 2},
    "ast": {"America/Halifax": -4, "Asia/Riyadh": 3},
    "gst": {"Asia/Dubai": 4, "Pacific/Guam": 10},
    "bst": {"Europe/London": 1, "Asia/Dhaka": 6},
    "est": {"America/New_York": -5, "Australia/Brisbane": 10},
    "mst": {"America/Denver": -7, "Asia/Kuala_Lumpur": 8},
    "pst": {"America/Los_Angeles": -8, "Asia/Manila": 8, "Asia/Karachi": 5},
}
# Of those, the ones whose other meanings are rare enough for a note to do.
USUAL_ZONE_NAMES = _words("cdt bst est mst pst")
# One zone for each rule by which clocks change.
CLOCK_RULES = ("Europe/Rome", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")
MONTH_LANGUAGES = _in_order("de de_AT fr it es pt nl sv da nb fi pl cs ro hu tr el ru")
DATE_FILLERS = _words("t st nd rd th er of at de del um a alle le den kl klo uhr r \u0433 年 月 日")

# The first bytes of files that are not text.
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET_MARK = b"PAR1"
FOREIGN_MARKS = {
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MATLAB file",
    b"SQLite format": "a database",
    b"<?xml": "XML",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b'{"': "JSON",
    b"[{": "JSON",
}
