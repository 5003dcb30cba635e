"""What headers and cells say. A name only proposes a role; the column's content has to bear it out."""

import enum
import functools
import re
import unicodedata


def word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Whole headers, without case, spacing or a unit in brackets.
_ALIASES = {
    "x": "x time times t value values lifetime lifetimes life duration survivaltime failuretime ttf",
    "left": "left lower low lo min minimum lowerbound lowerlimit leftend xl",
    "right": "right upper high hi max maximum upperbound upperlimit rightend xr",
    "center": "center centre mode peak middle mid modal mostlikely",
    "left_spread": "leftspread spreadleft lspread",
    "right_spread": "rightspread spreadright rspread",
    "spread": "spread",
    "event": "event events failed failure died dead death observed delta",
    "censored": "censored iscensored rightcensored suspended cnsr",
    "left_censored": "leftcensored isleftcensored nondetect nondetects nondetected nd bdl belowlod belowlimit",
    "status": "status cens censor censoring state indicator",
    "count": "count counts frequency freq weight weights",
    "entry": "entry tl entrytime lefttruncation lefttrunc ltrunc",
    "cutoff": "cutoff tr righttruncation righttrunc rtrunc",
    "cause": "cause causes failurecause failuremode causeoffailure causeofdeath modeoffailure",
    "removed": "removed removals",
    "at_risk": "atrisk nrisk natrisk numberatrisk",
    "suspensions": "suspensions",
    "inspected": "inspected",
    "inspection": "inspection",
    "start": "start",
    "end": "end stop",
    "start_left": "startleft el exposureleft exposurestart exposurefrom startlower startearliest",
    "start_right": "startright er exposureright exposureend exposureto startupper startlatest",
    "end_left": "endleft sl onsetleft onsetstart onsetfrom endlower endearliest",
    "end_right": "endright sr onsetright onsetend onsetto endupper endlatest",
}
OF_CORNERS = ("w", "u", "left_power", "right_power", "outer_left", "outer_right")
_ROLE = {alias: role for role, aliases in _ALIASES.items() for alias in aliases.split()}
_ROLE |= {role.replace("_", ""): role for role in (*"abcd", *OF_CORNERS)}
ROLES = sorted(set(_ROLE.values()) - {"status"})
VAGUE_TIMES = word_set("x t value values")

# Single words within a header, without accents.
TIME = word_set(
    """time times life lifetime lifetimes lifespan duration survival ttf tte futime followup hours hour hrs days
    day weeks months years minutes seconds cycles revolutions km miles mileage exit stime zeit lebensdauer dauer
    stunden tage zyklen laufzeit temps duree heures jours tiempo duracion vida horas dias tempo durata ore
    giorni tijd uren czas tid"""
)
UNITS_OF_TIME = TIME | word_set("h hr d s sec min ms y yr yrs a mo wk cycle week month year mi std")
COUNT = word_set(
    """qty quantity count counts freq n num number nb multiplicity anzahl haufigkeit stuck stuckzahl menge nombre
    effectif effectifs quantite cantidad frecuencia quantidade quantita aantal antal liczba"""
)
AT_RISK = word_set("risk entering entered units exposed alive surviving survivors n")

INSPECTED = word_set("inspected examined tested checked gepruft")
INSPECTION = word_set("inspection inspections inspected readout checked visit period interval")
CONCENTRATION = word_set("concentration conc ppm ppb ppt ug µg μg mg ng pg mol mmol umol nmol bq cfu mpn copies ntu")

IDENTIFIER = word_set("id ids index idx no nr row i obs serial sn unnamed rank order code")
STATUS = word_set("status state outcome result flag indicator cens censor censoring zustand etat statut estado stato")
ENTRY = word_set("entry entered enter entrance truncation truncated trunc t0 eintritt entree entrada")
START = word_set(
    "start begin began from install installed installation onset opened enrolled beginn anfang von debut inicio desde"
)
END = word_set("end stop to until ended finish closed last ende bis fin hasta")
LIMIT = word_set("lod loq dl mdl rl ql detection quantification quantitation reporting nachweisgrenze")
NEGATION = word_set("not no non never without nicht kein sans sin")
# Columns that are plainly something other than a flag or a count.
COVARIATE = word_set(
    """age sex gender male female race group arm treatment treated treat trt rx therapy drug dose placebo
    temperature temp stress load voltage volt volts current pressure humidity speed rpm power strain amplitude
    size length width height thickness diameter gauge mass bmi batch lot line site plant machine supplier vendor
    manufacturer brand model material design shift operator lab region country city centre center clinic
    hospital inst stage grade score ecog karno karnofsky celltype nodes smoker smoking diabetes prior surgery
    year month season level version variant generation position location block replicate run trial experiment
    cohort species note notes comment comments remark remarks description name label unit specimen sample
    patient subject well probe item part component device alter geschlecht gruppe temperatur spannung last
    charge linie hersteller bemerkung sexe groupe edad sexo grupo lote temperatura"""
)


class State(enum.Enum):
    FAILED = "failed"
    RIGHT = "right-censored"
    LEFT = "left-censored"
    TRUE = "true"
    FALSE = "false"


FAILED = word_set(
    """failed failure failures fail fails dead death deaths died deceased event events broken broke fracture
    fractured defective uncensored exact observed complete detect detected ausfall ausfalle ausgefallen defekt
    bruch tot verstorben panne defaillance defaillant deces decede mort fallo falla fallido muerto fallecido
    falha obito morto guasto deceduto uitval overleden awaria отказ умер 故障 失效 死亡"""
)
CENSORED = word_set(
    """censored rightcensored suspended suspension suspensions susp alive living survived survivor survivors
    surviving running working operating runout runouts unfailed withdrawn withdrawals lost removed zensiert
    durchlaufer intakt lebt lebend censure suspendu vivant censurado suspendido vivo censurato sospeso
    gecensureerd цензурировано жив 删失 截尾 存活"""
)
_STATES = dict.fromkeys(FAILED | {"="}, State.FAILED)
_STATES |= dict.fromkeys(
    CENSORED | word_set("right ok pass passed intact stillrunning stillworking inservice"), State.RIGHT
)
_STATES |= dict.fromkeys(word_set("notfailed nofailure noevent losttofollowup + > >= ≥"), State.RIGHT)
_STATES |= dict.fromkeys(word_set("left leftcensored nondetect notdetected nd bdl < <= ≤"), State.LEFT)
_STATES |= dict.fromkeys(word_set("1 true yes t y ja j oui si sim wahr vrai verdadero да"), State.TRUE)
_STATES |= dict.fromkeys(word_set("0 false no f n nein nee non nao falsch faux falso нет"), State.FALSE)
# A letter means something only beside the right others: F is false beside T, and a failure beside S.
LETTERS = {"f": State.FAILED, "s": State.RIGHT, "c": State.RIGHT, "l": State.LEFT}
MORE_LETTERS = LETTERS | {"d": State.FAILED, "e": State.FAILED, "a": State.RIGHT, "r": State.RIGHT, "u": State.FAILED}
MISSING = word_set("na n/a nan null none nat <na> #n/a . -") | {""}
UNKNOWN_CAUSE = word_set("unknown masked unk unbekannt inconnu desconocido ?")

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def _unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def plain(name: str) -> str:
    """Return a header without its case, spacing, or unit in brackets."""
    return "".join(filter(str.isalnum, _BRACKETS.sub("", name[:300]).casefold()))


def role_of(name: str) -> str | None:
    return _ROLE.get(plain(name))


@functools.lru_cache(maxsize=4096)
def words_of(name: str) -> frozenset[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _BRACKETS.sub("", name[:300]))
    return frozenset(re.findall(r"[^\W\d_]+", _unaccented(spaced))) | {_unaccented(plain(name))}


def unit_of(name: str) -> str:
    """Return the unit in a header's brackets, if that is what they hold."""
    found = _BRACKETS.search(name[:300])
    unit = found[1].strip().casefold() if found else ""
    return "" if re.search(r"=|^[\d/ ,-]*$|^(n|#|pcs|units?|count|yes/no|y/n)$", unit) else unit


def has_other_unit(name: str) -> bool:
    """Return whether a header has a unit, and it is none of time."""
    return bool(unit := unit_of(name)) and not words_of(unit) & UNITS_OF_TIME


def state_of(cell: str) -> State | None:
    """Return the state that a word names, whatever its case, spacing and accents, and a full stop or emphasis around
    it.
    """
    word = _unaccented(cell)
    bare = word.strip(".*_ ")
    is_word = bare[:1].isalpha() and bare[-1:].isalpha()
    return _STATES.get(word) or (_STATES.get("".join(filter(str.isalpha, bare))) if is_word else None)
