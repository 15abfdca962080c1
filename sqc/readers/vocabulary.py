"""The usual names of columns and the usual words for results and totals.

They are in English, German, French and Spanish, and those of `east_asian` are added to them.
"""

import re
import unicodedata
from functools import lru_cache
from itertools import product

from sqc.readers import east_asian
from sqc.readers.values.names import unaccented, word


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


def _joined(*parts: str) -> frozenset[str]:
    """Every way to take one word from each part. A dash stands for none."""
    return frozenset("".join(p).replace("-", "") for p in product(*(part.split() for part in parts)))


def _numbered(words: str) -> frozenset[str]:
    return _joined(words, "- id no nr num number nummer name code") | _joined(
        "id no n numero numerode nom nomde code codigo codigode", words
    )


def _counted(words: str) -> frozenset[str]:
    before = "n num no number numberof noof qty quantity total count items parts units pieces"
    return _joined(words, "- count qty quantity total parts items units pieces pcs menge teile") | _joined(
        f"{before} anzahl menge nb nombre nombrede quantite qte pieces cantidad piezas", words
    )


def _abbreviated(words: str) -> frozenset[str]:
    """As `_counted`, but never alone: "Insp" may be the inspector, and "Acc" an account."""
    return (_counted(words) | _joined("- tot ttl total", words, "qty nos pcs cnt")) - _set(words)


_EVENT = "- inspection inspected test tested check record production prod measurement event log sample"

_NEGATED = _joined("n no", "ok io good pass conformes")  # not a number of good items

MACHINE_ITSELF = _numbered("machine mach maschine maschinen maquina")

# For each role: its own name, then its synonyms, then words that count only when nothing better is there.
# "stamp", "date" and "time" are the three kinds of time column.
_WESTERN_NAMES: dict[str, tuple[frozenset[str], ...]] = {
    "machine": (
        _set("machine"),
        MACHINE_ITSELF
        | _numbered("equipment station workstation press presse prensa anlage anlagen workcenter workcentre")
        | _numbered("arbeitsplatz poste equipement equipo estacion"),
        _numbered("line linie linien ligne linea cell asset device tester resource")
        | _set("productionline fertigungslinie"),
        _numbered("mc mcn eqp equip stn"),
    ),
    "stamp": (
        frozenset(),
        _joined(_EVENT, "timestamp datetime", "- utc local")
        | _joined("inspected tested checked measured recorded produced", "at on")
        | _set("zeitstempel zeitpunkt prufzeitpunkt datumzeit datumuhrzeit dateandtime horodatage")
        | _set("dateheure dateetheure fechahora fechayhora marcadetiempo"),
        _set("ts when at epoch unixtime createdat created"),
    ),
    "date": (
        _set("date"),
        _joined(f"{_EVENT} shift", "date")
        | _set("datum prufdatum produktionsdatum fecha datedecontrole fechadeinspeccion"),
        _set("day jour dia dt inspdate proddate inspdt"),
    ),
    "time": (
        _set("time"),
        _joined("inspection event record log", "time")
        | _set("timeutc utctime localtime timeofday zeit uhrzeit heure hora"),
    ),
    "result": (
        _set("result"),
        _joined("- test inspection qc check final overall part item workpiece", "result results outcome")
        | _set("verdict judgement judgment passfail oknok okng ionio goodbad ergebnis prufergebnis resultat")
        | _set("testergebnis gesamtergebnis bewertung befund resultado resultatducontrole"),
        _set("status state quality disposition decision etat statut estado qcstatus teststatus"),
        # A yes or no for each item.
        _joined("- is", "defective defect ok nok good bad pass passed fail failed reject rejected scrap")
        | _set("defects conforme defectueux defectuoso passorfail okorng okornok goodorbad"),
    ),
    "inspected": (
        _set("inspected"),
        _counted("inspected checked tested sampled gepruft geprufte controle controles controlees")
        | _counted("inspectes inspectees inspeccionado inspeccionados inspeccionadas revisadas")
        | _set("samplesize prufmenge stichprobenumfang tailleechantillon tamanodemuestra")
        | _abbreviated("insp inspd chk chkd")
        | _joined("inspection check", "qty quantity"),
        _counted("produced total gesamt")
        | _set("quantity qty count stuckzahl menge anzahl quantite cantidad itemtotalquantity"),
        _set("n size lotsize batchsize items parts units pieces pcs stuck piezas stichprobe totqty ttlqty")
        | _abbreviated("prod prodn production"),
    ),
    "defects": (
        _set("defects"),
        _counted("defects defect defective defectives rejects reject rejected nonconforming failed fail")
        | _counted("failures fails bad nok ng nio scrap scrapped ausschuss fehler fehlerhaft fehlerhafte")
        | _counted("schlecht defauts defectueux defectueuses rebuts rebut nonconformes defectos")
        | _counted("defectuosos defectuosas rechazos rechazados rechazadas")
        | _set("fehleranzahl fehlerzahl"),
        _set("d nc rej rejn")
        | _abbreviated("rej rejn rejd def defs nc ng")
        | _counted("rejection rejections"),
    ),
    "good": (
        _set("good"),
        (
            _counted("good ok passed pass accepted conforming gut io bons bonnes conformes buenos buenas")
            - _NEGATED
        )
        | _set("itemgoodquantity"),
        _abbreviated("acc accept accpt acpt"),
    ),
    "part": (
        _set("part"),
        _joined("part product article item material", "no nr num number code")
        | _joined("artikel teile material sach", "nr nummer")
        | _set("product article sku parttype artikel produkt produit producto articulo referencia"),
        _set("partname productname productid"),
    ),
    "lot": (_set("lot"), _numbered("lot batch charge chargen los lote")),
    "reason": (
        _set("reason"),
        _joined("defect reject failure fail scrap fault error", "reason code type cause mode")
        | _set("reasoncode cause grund fehlergrund fehlerart fehlercode ausschussgrund ursache motif")
        | _set("raison motivo causa"),
    ),
}

COLUMN_NAMES = {
    role: tuple(
        names | east_asian.COLUMN_NAMES[role].get(rank, frozenset()) for rank, names in enumerate(ranks)
    )
    for role, ranks in _WESTERN_NAMES.items()
}
_KNOWN_NAMES = frozenset().union(*(names for ranks in COLUMN_NAMES.values() for names in ranks))

# The result of the whole item, which outranks those of its single tests.
OVERALL_RESULT = _joined("overall total", "- test inspection", "result judgement judgment") | {
    "gesamtergebnis"
}

# Items that were neither accepted nor rejected.
HELD_NAMES = _counted("hold held onhold rework reworked rw") | east_asian.HELD_NAMES

REMARK_NAMES = (
    _joined("comment note remark", "- s")
    | east_asian.REMARK_NAMES
    | _set("kommentar bemerkung bemerkungen notiz commentaire remarque comentario observaciones")
)

SUMMARY_NAMES = _set("summary overview zusammenfassung ubersicht synthese resumen") | east_asian.SUMMARY_NAMES

# Each good word with the defective words that are its opposites.
_OPPOSITES = {
    "ok": "nok, not ok, notok, nicht ok, ng, ko, no ok, non ok, fail, bad, defect, defective, reject, scrap",
    "okay": "not okay",
    "pass": "fail, reject, ng",
    "passed": "failed, not passed, rejected",
    "good": "bad, no good, not good, ng, defect, defective, faulty, reject, scrap, scrapped",
    "accept": "reject",
    "accepted": "rejected",
    "go": "no go, nogo",
    "conforming": "nonconforming, non conforming",
    "conform": "nonconform, non conform",
    "non defective": "defective",
    "nondefective": "defective",
    "io": "nio",
    "in ordnung": "nicht in ordnung",
    "gut": "schlecht, ausschuss, fehlerhaft, defekt",
    "bestanden": "nicht bestanden",
    "conforme": "non conforme, no conforme",
    "bon": "mauvais, rebut, defectueux",
    "bonne": "mauvaise, defectueuse",
    "accepte": "refuse, rejete",
    "bueno": "malo, defectuoso",
    "buena": "mala, defectuosa",
    "aprobado": "rechazado",
    "aceptado": "rechazado",
    "pasa": "no pasa, falla",
    **east_asian.OPPOSITES,
}
# Either of a pair may mean defective, so the settings must say which.
_EITHER_WAY = "0/1 -1/1 n/y no/yes false/true f/t n/j nein/ja non/oui no/si falsch/wahr faux/vrai p/f"

WORD_PAIRS = [(good, bad) for good, bads in _OPPOSITES.items() for bad in bads.split(", ")]
AMBIGUOUS_PAIRS = [(pair.split("/")[0], pair.split("/")[1]) for pair in _EITHER_WAY.split()]
RESULT_WORDS = {good: 0 for good, _ in WORD_PAIRS} | {bad: 1 for _, bad in WORD_PAIRS}
AMBIGUOUS_WORDS = frozenset(value for pair in AMBIGUOUS_PAIRS for value in pair)

_TOTAL = (
    r"(?:(?:grand|sub|sous|gran|overall)[ -]?)?total(?:s|es|e| general| général)?|totaux"
    r"|sum|somme|suma|(?:gesamt|zwischen|end)?summe|(?:ins)?gesamt|gesamtergebnis"
    r"|average|mean|durchschnitt|mittelwert|moyenne|promedio"
    rf"|(?:[gs][./] ?|sub[ -]?)(?:total|tot|ttl)|ttl|avg|{east_asian.TOTAL}"
)
TOTAL_STEMS = tuple(b"tot ttl sum somme gesamt av mean schnitt mittel moyenne promedio all".split())
TOTAL_LABEL = rf"(?i)^[\s*]*(?:{_TOTAL})[\s:：.*]*$"
TOTAL_PHRASE = rf"(?i)^[\s*]*(?:{_TOTAL}|overall|alle?)(?:[\s:(.*]|$)|\s(?:{_TOTAL})[\s:.]*$"
TOTAL_PHRASE += rf"|(?:{east_asian.TOTAL_ENDING})[\s:：]*$|^(?:{east_asian.TOTAL_ENDING})[（：　]"
WEEK_LABEL = r"(?i)^\s*(?:week|wk|w|cw|kw|semaine|semana)[\s.#-]*\d\d?\s*$|\d\s*(?:[周週]|주차?)\s*$"
IDLE_PHRASE = re.compile(
    r"\b(?:holidays?|weekend|sat(?:urday)?|sun(?:day)?|off|closed|idle|shut ?down|break ?down|maintenance"
    r"|no (?:prod\w*|plan|work|shift|run|inspection)|not run(?:ning)?|feiertag|urlaub|betriebsferien"
    r"|wochenende|stillstand|wartung|f[eé]ri[eé]|cong[eé]s?|ferm[eé]|arr[eê]t"
    r"|festivo|feriado|vacaciones|paro)\b"
    rf"|{east_asian.IDLE}"
)
_SUBTOTAL = re.compile(
    rf"(?i)(?:{_TOTAL}):? (?:for )?(.+?):?|(.+) (?:{_TOTAL}):?|(.+?)(?:{east_asian.TOTAL})"
)
UNIT = re.compile(
    r"(?i)-|#|%|\[.*\]|\(.*\)|pcs\.?|pieces|units|ea|stk\.?|stück|piezas|pièces|uds\.?|nos\.?|[个個件台개]|（.*）"
)


@lru_cache(maxsize=4096)
def heading(name: str) -> str:
    """A column's name in the form used to compare it: without case, accents, units or punctuation.

    >>> heading("Machine No."), heading("Geprüft (Stk)"), heading("GEPRUEFT")
    ('machineno', 'gepruft', 'gepruft')
    """
    text = unicodedata.normalize("NFKC", name[:200])
    text = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|【[^【】]*】", lambda unit: "%" * ("%" in unit[0]), text)
    text = unaccented(text).casefold().replace("prueft", "pruft").replace("pruef", "pruf")
    text = re.sub(r"[^\w%]|_", "", text.replace("stueck", "stuck"))
    if text.isascii() or text in _KNOWN_NAMES:
        return text
    # A name may be given in two scripts, as in "不良数 Rejects".
    pair = re.findall(r"[ -~]+|[^ -~]+", text)
    same = len(pair) == 2 and any(
        all(any(p in names for names in ranks) for p in pair) for ranks in COLUMN_NAMES.values()
    )
    return min(pair) if same else text


def is_total(text: str) -> bool:
    """Whether a cell says no more than "Total", in some language."""
    return text.strip() in ("Σ", "∑") or re.search(TOTAL_LABEL, text[:200]) is not None


def subtotal_of(text: str) -> str | None:
    """The name in a cell such as "M1 Total".

    >>> subtotal_of("M1 Total"), subtotal_of("Summe: Presse 2"), subtotal_of("M1")
    ('M1', 'Presse 2', None)
    """
    match = _SUBTOTAL.fullmatch(text)
    return match and (match[1] or match[2] or match[3])


def result_word(value: str) -> str:
    """A result without the dots, dashes and accents that people add or leave out.

    >>> result_word("n.i.O."), result_word("Not-OK"), result_word("-1.0")
    ('nio', 'not ok', '-1')
    """
    text = word(value)
    plain = re.sub(r"\. ?", "", re.sub(r"[-_]", " ", unaccented(text)))
    return plain if plain in RESULT_WORDS else text
