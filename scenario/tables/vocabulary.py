"""What publishers call things, as patterns over a header in its `plain` form.

Long stems match anywhere, because capitals-only headers run words together; short ones must be whole words.
"""

import re
import unicodedata

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "đ": "d", "ı": "i"})


def fold(text: str) -> str:
    """Return a text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


def spaced(header: str) -> str:
    """Put spaces between words that only their capitals separate, and keep symbols such as kWh whole."""
    header = re.sub(r"(?i)(load|demand|power|energy|consumption)(m?wh?)$", r"\1 \2", header)
    # Tools that rename columns make k_wh and K Wh of kWh.
    header = re.sub(
        r"(?i)(?<![a-z])([km])[ _]w[ _]?(h?)(?![a-z])", lambda found: f"{found[1]}w{found[2]} ".lower(), header
    )
    header = re.sub(r"[kKMG]Wh|(k[Ww][Hh]?|KWH|SoC|V2G)(?![a-z])", lambda found: f" {found[0].lower()} ", header)
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", header)


def plain(header: str) -> str:
    """Return a header as lower-case words with single spaces between them."""
    return " ".join(re.findall(r"[^\W_]+|[%€$£]", fold(spaced(header))))


def _any(stems: str = "", words: str = "") -> str:
    """Return a pattern for any of the stems, or any of the whole words. An underscore stands for an optional space."""
    whole_words = [rf"\b{word}\b" for word in words.split()]
    return "|".join([*stems.split(), *whole_words]).replace("_", " ?")


START = _any(
    "start begin arriv ankunft anfang ankomst aankomst debut inicio inizio llegada chegada entrada alku alkoi aloitus "
    "pocz rozpocz zacatek zahajeni kezd baslang начал 开始 開始 시작 plug(ged)?_in (?<!dis)connect(ion|ed)? check_in "
    "(?<!de)connexion (?<!des)conexi entry tilkobl",
)
FROM = _any(words="arr from von ab van vanaf fra fran desde dal od in eta")
END = _any(
    r"\bend (?<!week)ende?\b stop finish depart abfahrt avreise vertrek slut eind fine salida saida partenza loppu "
    "paatty koniec zakoncz konec ukonceni bitis конец оконч 结束 終了 종료 plug(ged)?_out unplug disconnect "
    "deconnexion desconexi check_out exit leav until frakobl termin[ao] ending",
    "fin fim",
)
TO = _any(words="dep to till bis tot til hasta al do out etd")
PLUG = _any("plug connect connexion conexi arriv depart park ankunft abfahrt stay dwell soj steck stand total occup")
CHARGING = _any(r"charg(e|ing)(?!_point) ladezeit ladedauer laadtijd done active")
DECLARED = _any("request declar plann estimat expect intend schedul geplant prevu gewunscht")
BOOKKEEPING = _any("modif updat upload export invoic paid payment publi issued insert version ingest")
TIME = _any(
    "time date datum zeit tid tijd fecha hora heure aika czas dato stamp period interval epoch unix horodat "
    "yyyy дата время 时间 時間 日時 日期 年月日 時刻 일시 날짜 시간",
    "data day dag tag jour dia ora ts t dt mtu utc gmt when paiva pvm tarih",
)
PERIOD = _any(
    "hour stunde heure hora period interval tunti godzina hodina timme uur kwartier time zeit コード 時 时 saat",
    "he hh hr ora sp ptu isp tid slot",
)
YEAR = _any(words="year yr yyyy jahr annee an ano anno jaar ar vuosi rok 年")
MONTH = _any(words="month mo mm monat mois mes mese maand maned manad kuukausi kk miesiac 月")
DAY = _any(words="day dy dd tag jour dia giorno dag paiva pv dzien 日")
MINUTE = _any(words="minute minutes min mi minuto minuut 分")
ZONE = _any("time_zone zeitzone fuseau utc_offset aikavyohyke", "tz")
DURATION = _any(
    "duration dauer duree duracion duracao durata duur varighet varighed kesto trwania dwell stay length sojourn "
    "(connect(ed|ion)|plugged(_in)?|plug_in|park(ed|ing)?|charg(e|ing)|session|total)_(time|hours|hrs|min) "
    "time_(connected|plugged|parked) standzeit ladezeit длительн 时长",
    "hours minutes",
)
ENERGY = _any(
    "energ kwh kilowatt consum conso verbrauch verbruik forbruk forbrug forbrukning kulutus zuzycie spotreba menge "
    "volume delivered usage charged geladen энерг 电量 電力量 충전량",
    "wh mwh",
)
CHARGING_LOG = _any(
    "session plug(ged)?_(in|out) arriv ankunft ladevorgang transaction_(start|stop|id) connection_time "
    "charging_event id_tag disconnect charg(e|ing)_(start|stop|end)"
)
PRICE = _any(
    r"pri[cjsx] preis precio preco prezzo hinta cena tarif spot цена 价 価格 単価 プライス 가격 fiyat day_ahead",
    "rrp lmp lbmp smp mcp pun pvpc spp hoep rate cost value_inc_vat",
)
MONEY = PRICE + "|" + _any("cost fee kosten betrag cout montant revenue amount_paid € \\$ £", "eur usd gbp")
EXPORT = _any("export feed_in einspeis sell injec terugl outgoing vente venta vertido immessa")
CARBON = _any("carbon co2 emission")
LOAD = _any(
    "load demand consum conso verbrauch bezug verbruik afname levering forbruk forbrug forbrukning kulutus usage "
    "import power leistung puissance potencia potenza vermogen effekt teho energ lastgang soutir pobor zuzycie "
    "нагруз потреб 负荷 需要 부하",
    "last charge carga carico p",
)
GENERATION = (
    _any(r"solar photovolt generat erzeug produ[ckz] opwek tuotanto (?<![a-z])pv(?![a-z])", "gg gen") + f"|{EXPORT}"
)
NET = _any("net_load net_demand netto residual", "net")
TOTAL = _any("total gesamt summe totaal", "sum all")
FORECAST = _any("forecast prognos previs predict")
STATISTIC = _any(words="min max minimum maximum peak std mean avg average median")
COUNTER = _any("cumul register zahlerstand zaehlerstand meterstand meter_reading odometer", "index reading")
IDENTIFIER = _any(
    "customer meter_(no|number|id) serial mpan lclid household postcode zip unnamed kunde",
    "id no nr number num code key index nmi ean pod cups uuid",
)
OWNER = rf"{IDENTIFIER}|^(bus|node|aggregator|home|house|meter|site|station|zone|area|sequence)$"
"""Matches the header of a column of numbers that says whose row it is."""
CALENDAR = _any("week holiday season", "year month day hour hr minute quarter doy dow dst")
FLAG = _any("flag quality status qualit estimated valid", "dst qn")
NOT_LOAD = _any(
    "volt current reactive blind apparent frequen factor temp humid capacity irradia latit longit wind_speed",
    "hz pf [km]?varh? [km]?vah? count",
)
