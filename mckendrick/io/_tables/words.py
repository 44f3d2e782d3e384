"""The words of headers and titles: ages, years, sexes, measures and units."""

import re
from functools import lru_cache

from .cells import folded, plain

_AGE = re.compile(
    r"(exact |single |mother s |mothers |maternal |completed |five year |ten year |single year |"
    r"vollendetes |pivotal |genaues |from )?"
    r"(ages?|alter|edad|idade|eta|leeftijd|alder|wiek)"
    r"( ?(x|years?|yrs?|days?|weeks?|months?|in|groups?|grp|class|band|range|interval|label|start|from|min|"
    r"next|lower|bound|of|the|mother|woman|last|birthday|completed|at|jahren?|der|mutter|"
    r"de|la|mere|ans|exact|revolu))*"
    r"|x|x years|days?|weeks?|"
    r"alters(gruppe|klasse|jahre?)n?|(groupe|classe) d ages?|grupos? de edad|(母の)?年 ?齢.{0,8}|年龄|연령"
)
_YEAR = re.compile(
    r"(calendar |reference |ref |mid |financial |fiscal )?(years?|yr|period|time|date)"
    r"( s| period| of \w+| as of .*| end(ing|ed).*)?|jahre?|zeit|stichtag|"
    r"annee|periode|anos?|anno|periodo|jaar|ar|年|年次|西暦|時間軸.*"
)
_SEX = re.compile(r"(sex|gender|geschlecht|sexe|sexo|sesso|性別?|男女別?)( name| label)?")
_KEY = re.compile(r"(.* )?(code|id|index|no|notes?|flags?|status|unnamed \d+)|(loc|var|sex)id|iso.*|row|variant")
_SEXES = {
    "female": r"females?|wom[ae]n|girls|weiblich\w*|frauen|femmes?|feminin|mujer(es)?|femmine|vrouwen|kvinnor|"
    r"女[性子]?",
    "male": r"males?|m[ae]n|boys|mannlich\w*|manner|hommes?|masculin|hombres?|varones|maschi|mannen|男[性子]?",
    "total": r"both( sexes)?|btsx|unisex|男女計",
}
_SHORT_SEXES = {
    "female": r"f|w|fmle",
    "male": r"m|mle",
    "total": r"t|b|totale?|all|persons|people|insgesamt|zusammen|ensemble|ambos sexos|総 ?数|合?計",
}
_PERIOD = re.compile(
    r"(?:x|y|yr)?(\d{4})(?:\.0)?(?: ?(?:[-/._]|to| (?=\d{4})) ?(\d{4}|\d\d))?([-+]?) ?(?:年|\*+|\[.*\]|\(\D*\))?"
)

# In the order tried, so that "deaths per 1,000" is a rate and "probability of death" no count.
_MEASURES = {
    "q": r"prob\w* of (dying|death)|(death|mortality) probabilit|probdeath|sterbewahrsch|quotient|死亡確率",
    "p": r"prob\w* of surviv|survival probabilit|probsurv|uberlebenswahrsch|生存率",
    "e": r"life ?exp|\bmlexpec|expectation of life|lebenserwartung|esperance de vie|平均余命",
    "T": r"totpyliv|person years lived above|total number of person years",
    "L": r"person years lived|\bpyliv|定常人口",
    "l": r"survivors|survivorship|number (surviving|of lives|(left )?alive)|uberlebende\b|survivants|生存数",
    "m": r"(deaths?|mortality) ?rates?|rates? of (death|mortality)|deaths per|\basdr\b|force of mortality|hazard|"
    r"sterbe(rate|ziffer)|taux de mortalite|tasas? de mortalidad|死亡率",
    "tfr": r"^tfr$|total fertility rates?$",
    "fertility": r"fertilit|(?<!p)asfr|fecundi|fecondit|birth rates?|births per|maternity|geburten(ziffer|rate)|出生率",
    "exposures": r"exposure|person years|at risk",
    "deaths": r"\bdeaths?\b|gestorbene|sterbefalle|\bdeces\b|defunciones|死亡数",
    "births": r"\bbirths\b|^daughters$|geborene|geburten|naissances|nacimientos|出生数",
    "population": r"population|\bpop\b|bevolkerung|einwohner|poblacion|popolazione|人 ?口",
}
_DATED = re.compile(
    r"(?i)(modified|published|updated|released|retrieved|accessed|erstellt|stand:|copyright|©|source:).*"
)
_ERAS = {"昭和": 1925, "平成": 1988, "令和": 2018}
_PER = {
    1e6: r"per million",
    1e5: r"per (?:one )?hundred thousand|10万対",
    1e3: r"‰|per (?:one )?thousand|p[eo]r mil(le?)?\b|pour mille|promille|千対",
    1.0: r"\bper (?:woman|person|capita)\b",
    1e2: r"(?<![\d ])\s*%|^%|\bin %|\((?:per ?cent|percentage)\)",
}
_UNITS = {
    1e6: r"millions\b|\(million|millionen|millones|milioni|\bmio\b|百万人",
    1e3: r"\bthousands\b|\(thousand|\btausend|\b(tsd|ths)\b|milliers|(en |\()miles|migliaia|千人|[(']000s?\b",
    1e4: r"万人",
    1e2: r"\bhundreds\b",
}
_SYMBOL = re.compile(r"(?<![a-z])(n ?|\d)?([mqpldetanf]) ?(?:x(?: n)?)(?![a-z])")
_SYMBOLS = {"t": "T", "f": "fertility"}


def _name(header: str) -> str:
    """A header without what it has in brackets."""
    return folded(re.sub(r"\(.*?\)|\[.*?\]|\\.*", " ", plain(header)))


def is_age_name(header: str) -> bool:
    return _AGE.fullmatch(_name(header)) is not None


def is_year_name(header: str) -> bool:
    return _YEAR.fullmatch(_name(header)) is not None


def is_sex_name(header: str) -> bool:
    return _SEX.fullmatch(_name(header)) is not None


def is_key_name(header: str) -> bool:
    """Whether a column of numbers is one of codes."""
    return _KEY.fullmatch(folded(header)) is not None


def destination(header: str) -> str | None:
    """The state in a header such as to_urban."""
    match = re.fullmatch(r"to[_ ]+(.+)", header, re.I | re.S)
    return match[1] if match else None


def _spaced(words: str) -> str:
    """Folded, with PopFemale and pop1993 taken apart."""
    return folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|[A-Z]\b|\d{4})", " ", words))


def sexes_in(words: str) -> list[str]:
    spaced = _spaced(words)
    return [sex for sex, pattern in _SEXES.items() if re.search(rf"(?<!\w)({pattern})(?!\w)", spaced)]


@lru_cache(maxsize=1024)
def sex_of(label: str) -> str:
    """ "female", "male" or "total" if the label is a word for one, and otherwise ""."""
    name = _name(label)
    return next((sex for sex in _SEXES if re.fullmatch(f"{_SEXES[sex]}|{_SHORT_SEXES[sex]}", name)), "")


def sex_in(label: str) -> str:
    """The one sex of a label such as "Females" or "Death rates, total", and otherwise ""."""
    named = sexes_in(re.sub(r"(?i)\bper\b.*", "", label)) or [sex_of(_spaced(label).rpartition(" ")[2])]
    return sex_of(label) or (named[0] if len(named) == 1 else "total")


def sexes_of_headers(headers: list[tuple[str, ...]]) -> list[str]:
    """Each column's sex. "Total" and "m" are sexes only beside another sex."""

    def of(parts: tuple[str, ...], short: bool) -> str:
        for part in reversed(parts):
            named = sexes_in(re.sub(r"(?i)\bper\b.*", "", part))
            if named and len(part.split()) < 7:
                return named[0] if len(named) == 1 else "total"
            if len(named) == 1:
                return named[0]
            if short and not named and (sex := sex_of(part) or sex_of(_spaced(part).rpartition(" ")[2])):
                return sex
        return ""

    strict = [of(parts, False) for parts in headers]
    loose = [of(parts, True) for parts in headers]
    loose = [named or sex if sex == "total" else sex for sex, named in zip(loose, strict, strict=True)]  # women in all
    return loose if ("female" in loose or any(strict)) and len(set(loose) - {""}) > 1 else strict


def sex_of_file(name: str) -> list[str]:
    """The sex in names such as mxF.txt, fltper_1x1.txt and deaths_male.csv."""
    if match := re.search(r"\b(?:mx|pop|e0)([FM])|\b([fmb])lt(?:per|coh)", name):
        return [sex_of(match[1] or match[2])]
    return sexes_in(name)


@lru_cache(maxsize=4096)
def period(label: str) -> tuple[float, float] | None:
    """The first and last year of 2015, 2010-2015, 2022/24, 1973+ or a date."""
    words = plain(label)
    if match := re.fullmatch(r"(\d{4})-\d\d-\d\d(?: [\d:]+)?|\d\d?[./]\d\d?[./](\d{4})", words):
        return (float(match[1] or match[2]),) * 2
    match = _PERIOD.fullmatch(words)
    if match is None or not 1500 <= int(match[1]) <= 2500:
        return None
    first = int(match[1])
    last = int(match[2] or first)
    return first, last if last >= 100 else first + (last - first) % 100


def periods_in(words: str) -> list[str]:
    words = _DATED.sub("", words)
    words = re.sub(r"\b\d\d?\.\d\d?\.(?=\d{4})|(?<=\b[12][09]\d\d)(0101|0701|1231)\b", " ", plain(words))  # of a date
    for era, start in _ERAS.items():
        words = words.replace(f"{era}元年", f"{era}1年")
        for year in re.findall(rf"{era}(\d\d?)年", words):
            words = words.replace(f"{era}{year}年", f" {start + int(year)} ")
    found = re.findall(r"(?<![\d.,])\d{4}(?: ?[-/] ?(?:\d{4}|\d\d))?(?![\d,])", words)
    return [label for label in found if period(label)]


def measures_in(words: str) -> list[str]:
    """Every measure that a title names. A phrase counts once: "death rates" are not also deaths."""
    spaced, found = _spaced(words), []
    for measure, pattern in _MEASURES.items():
        spaced, count = re.subn(pattern, " ", spaced)
        found += [measure] if count else []
    return found + [match[2] for match in _SYMBOL.finditer(spaced) if match[2] in "mq" and match[2] not in found]


def is_share(words: str) -> bool:
    return re.search(r"%|percent|\bshares?\b|proportion|distribution|anteil|割合|pasfr", folded(words)) is not None


@lru_cache(maxsize=1024)
def measure_of(header: str) -> str:
    """What a header measures: a life table's letter, or one of the words in `_MEASURES`; otherwise ""."""
    spaced = _spaced(header)
    if re.search(
        r"\b(se|sd|ci|lower|upper|error|variance|density|log\d*|ln|change|growth|increase|cumulative|crude)\b", spaced
    ):
        return ""
    if is_share(header) and measures_in(header) == ["population"]:
        return "share"
    if match := _SYMBOL.match(spaced) or _SYMBOL.search(" ".join(map(folded, re.findall(r"[\[(].*", header)))):
        if match[2] == "l" and (match[1] or re.search(r"L[ _(]*x", header)):
            return "L"
        return _SYMBOLS.get(match[2], match[2])
    if spaced in ("m", "q", "l", "mu", "μ"):
        return {"mu": "m", "μ": "m"}.get(spaced, spaced)
    named = measures_in(header)
    if named:
        return named[0]
    if match := _SYMBOL.search(spaced):
        return measure_of(header[header.lower().rfind(match[2]) :]) if match[2] == "l" else measure_of(match[0])
    return "m" if re.search(r"\bmortalit|sterblichkeit", spaced) else ""


@lru_cache(maxsize=256)
def per_of(words: str) -> float | None:
    """The number of people that a rate is stated to be per."""
    words = re.sub(r"(?<=0) ?k\b", "000", plain(words).replace("_", " "))
    before = r"\b(?:per|je|pro|pour|por) ?|(?<=[a-z] )/ ?|\(/|(?:rates?|[mq]x) \(?[x×*] ?|^(?=[\d,]+ ?n?[mq]x)"
    if match := re.search(rf"(?:{before})(1(?:[ ,.']?0){{2,6}})(?!\d)", words):
        return float(re.sub(r"\D", "", match[1]))
    return next((per for per, pattern in _PER.items() if re.search(pattern, words)), None)


@lru_cache(maxsize=256)
def unit_of(words: str) -> float | None:
    """The number of people that a count of 1 is stated to stand for. "5 millions" is a figure, and no unit."""
    words = re.sub(r"(?<![\d.,])(?!1 ?[千万])[\d.,]+ ?(thous|mi[lo]|tausend|tsd|[千百]?万|千)", " ", plain(words))
    if match := re.search(r"(?:\bin |\bx|[(×]) ?(1(?:[ ,.]?000){1,2})(?![\d,.])", words):
        return float(re.sub(r"\D", "", match[1]))
    return next((unit for unit, pattern in _UNITS.items() if re.search(pattern, words.replace("_", " "))), None)
