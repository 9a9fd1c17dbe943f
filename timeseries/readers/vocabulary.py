"""The words that column titles use, in the languages of Europe's larger markets.

A term matches whole words, in lower case and without accents. `*` stands for the rest of a
compound word, and `_` for an optional space.
"""

import re
from functools import lru_cache

from timeseries.tables.cells import fold


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """`GridFeed-In_kWh` becomes `grid feed in kwh`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[:300].replace("kW", " kw"))
    text = re.sub(r"\ba ?([+-])(?!\w)|(?<!\w)([+-])a\b", _spell_sign, fold(text).replace("_", " "))
    return " ".join(re.findall(r"\d+(?:\.\d+)+|[^\W_]+|[%€$£]", text))


def _spell_sign(match: re.Match[str]) -> str:
    """Metering writes active import as A+, and active export as A-."""
    return " import " if "+" in match[0] else " export "


class Words:
    def __init__(self, terms: str) -> None:
        patterns = [term.replace("*", r"\w*").replace("_", " ?") for term in terms.split()]
        self._pattern = re.compile(rf"(?<![\w.])(?:{'|'.join(patterns)})(?![\w.])")

    def find(self, text: str) -> str:
        """The terms that occur in the text; empty if none does."""
        return " ".join(match[0] for match in self._pattern.finditer(words(text)))

    def remove(self, text: str) -> str:
        """The text without the words that are terms, in its own spelling."""
        parts = re.split(r"[\s_()\[\]]+", re.sub(r"(?i)feed[ _-]in", "feedin", text))
        return " ".join(part for part in parts if part and not self.find(part)).strip(" -:,")


TIME = Words("*time* *date* ts epoch dat[aou]* *zeit* tijd* fecha tid* *aika dag tag day giorno")
START = Words(
    "start* begin* from van vanaf von ab debut inicio inizio desde dal dalle alku* fra fran od"
)
END = Words(
    "end ending ende end_time end_date endzeit* to until bis tot eind* fin fine fim hasta alle "
    "loppu* til till slut*"
)
HOUR = Words("hours? hr he hora ora heure stunde uur timme time tunti godzina")
PERIOD = Words("period[eo]? sp interval slot ptu isp quarter* kwartier viertelstunde")
BOOKKEEPING_TIME = Words("created* updated* modified received inserted exported erstellt*")
TIME_ZONE = Words("time_zone zeitzone tijdzone fuseau tz")
TOTAL = Words("total* totaal sum summe summa suma som somme gesamt* yhteensa average mean max min")

# From the surest name of a connection to the vaguest.
METER_IDS = (
    Words(
        "ean* gsrn mprn mpan cups nmi pod prm pdl cpe ppe icp esiid malo* melo* zahlpunkt* "
        "zaehlpunkt* marktlokation* messlokation* meter(ing)?_point* usage_point* mittauspiste* "
        "malepunkt* maalepunkt* anlaggning* aansluiting*"
    ),
    Words("meter meter_(id|no|nr|num*) site site_id feid zahler(n*)? contador contatore compteur"),
    Words("customer* account* device* building* household* kunde* klant* client* serial*"),
    Words(r"id \w{1,3}id identif* name"),
)
CHANNEL = Words(
    "*register channel kanal direction *richtung richting *type *tyyppi typ tipo tarif* obis* "
    "suffix unit* uom einheit eenheid enhet yksikko* grandeur flow sens"
)
STATUS = Words(
    "*status* qualit* kwaliteit kvalit* laatu estado stato flag* valid* estimated method* metodo "
    "notes? comment* events?"
)
VALUE = Words(
    "*value* *wert* waarde* valeur valor* varde verdi volum* quantity menge maara *energ* *power "
    "*leistung vermogen puissance potencia potenza reading* read"
)
REGISTER = Words(
    r"cumul* kumul* *stand *standen index totali[sz]er lifetime counter odometer lettura "
    r"(meter|register)_read(ing)?s? [12]\.8\.\d"
)
# Numbers beside the readings that are not active electrical power or energy.
OTHER_QUANTITY = Words(
    r"*reactiv* reattiva reativa reactie* blind* induct* indut* capaci* k?varh? mvarh? k?vah? "
    r"apparent* cos* factor volt* spannung current amps? frequen* hz gas water m3 m2 therms? "
    r"*price* *preis* prijs prix precio kost* eur gbp usd chf [€$£%] co2 *temp temperat* "
    r"forecast* prognos* max maxim* minim* duration resolution year month week weekday "
    r"cloud* humid* pressure speed dew* visibility altimeter *radiation irradia* "
    r"[3-8]\.(5|8|29)\.\d [qk]\d"
)
GRID_IMPORT = Words(
    r"import* supply supplied delivered from_grid purchased offtake afname levering *bezug* "
    r"soutir* prelev* pobr* pobor uttag osto 1\.(4|5|8|9|29)\.\d"
)
GRID_EXPORT = Words(
    r"export* feed_in to_grid received returned sold surplus inje[ck]* inyec* teruglever* "
    r"*einspeis* rucklief* ruckspeis* immess* immission* excedent* vertid* oddan* inmatning myynti "
    r"2\.(4|5|8|9|29)\.\d"
)
CONSUMPTION = Words(
    "consum* consom* usage load demand *verbrauch* *verbruik* forbru* kulutus zuzycie spotreba"
)
GENERATION = Words("generat* generac* produ[ckz]* *erzeugung* opwek* tuotanto solar pv yield")
DIRECTIONS = (GRID_IMPORT, GRID_EXPORT, CONSUMPTION, GENERATION)
TARIFF = Words(
    r"day night dag nacht (off_|on_|mid_)?peak shoulder piek dal normaal laag ht nt hp hc "
    r"(t|f|p|l|e|b|tarif*_|rate_|phase_)[1-6] controlled [12]\.8\.[1-9]"
)
UNIT = Words("[kmg]?wh? (kilo|mega)?watt*")

PRICE = Words("*price* *preis* *prijs* prix precio prezzo preco *pris* hinta cena spot lmp rrp")
WEATHER = {
    "temperature": Words("temp *temperatu* t2m ta tair lampotila"),
    "cloud_cover": Words("cloud* tcc bewolk* bedeckung* nebulosit* nubosidad"),
    "irradiance": Words("ghi irradia* *radiation *strahlung *straling rayonnement radiacion"),
    "wind": Words("wind wind_speed* windgeschw* windsnelheid ws10m wspd vent viento vind"),
}
NOT_THE_WEATHER = Words(
    "dew* apparent feels* soil indoor module cell direction dir gusts? direct diffuse clear_sky"
)
