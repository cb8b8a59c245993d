"""What headers call the parts of a time, in the languages of Europe. Lower case, unaccented."""

import re

from market.reading.text import words


class Words:
    def __init__(self, text: str) -> None:
        self._words = frozenset(text.split())

    def within(self, name: str) -> bool:
        return not self._words.isdisjoint(words(name))


YEAR = Words("year yr yyyy jahr annee an ano anno jaar rok ar aar vuosi")
MONTH = Words("month mo mon monat mois mes mese maand miesiac mesic maned manad kuukausi")
DAY = Words("day dy dd tag jour dia giorno dag dzien den paiva")
HOUR = Words(
    "hour hours hr hh h he stunde std heure heures hora ora ore uur godzina godz hodina timme "
    "tunti saat"
)
MINUTE = Words("minute minutes min minuto minuut minuta minut")
QUARTER = Words("quarter q qh viertelstunde kwartier cuarto quarto kvart kwadrans")
PERIOD = Words(
    "period periode periodo perioda okres interval intervall intervalo isp ptu pte mtu sp slot"
)
TIME = Words(
    "time times timestamp datetime date ts epoch unix utc zeit zeitstempel zeitpunkt uhrzeit datum "
    "heure heures horodate temps fecha hora data ora tijd tid tidspunkt dato klokken klo aika czas "
    "doba cas tarih"
)
START = Words(
    "start starts starting begin beginning from von ab beginn anfang startzeit debut inicio inizio "
    "desde van vanaf fra fran od alku starttime"
)
END = Words(
    "end ends ending ended he until till bis ende endzeit fin fine fim hasta tot til slut slutt "
    "koniec konec loppu endtime enddate endzeitpunkt intervallende periodenende periodend "
    "intervalend hourending eind einde eindtijd"
)
# These mean "end" only as a name's last word.
_END_LAST = frozenset({"to", "do", "au"})
_ISSUE = Words(
    "issue issued issuance issuetime publish published publication publishtime created creation "
    "run init inittime initialisation initialization basetime reftime vintage asof belief erstellt "
    "erstellung erstellungszeit erstellungszeitpunkt"
)
_RECORDED = Words(
    "updated update modified changed lastchanged version fetched retrieved exported stand "
    "generated downloaded printed"
)
VALID = Words("valid validtime target")
_SUM = (
    "total totals totale totaal totalt sum summe summa suma somme gesamt gesamtsumme subtotal "
    "razem celkem"
)
SUM = Words(_SUM)
TOTAL = Words(
    f"{_SUM} average avg mean mittelwert durchschnitt moyenne media min max minimum maximum base "
    "baseload peak peakload offpeak"
)
DELIVERY = Words("delivery liefertag lieferdatum lieferung livraison entrega consegna levering")
LOCAL = Words("local loc lokal lokalzeit ortszeit locale")
UNIT = Words("unit units einheit unite unidad unita eenheid enhet currency wahrung devise valuta")


def is_end(name: str) -> bool:
    last = words(name.split("(")[0].split("[")[0])[-1:]
    return (END.within(name) or bool(_END_LAST.intersection(last))) and not START.within(name)


def is_issue(name: str) -> bool:
    """Whether a time is named for when a forecast was made."""
    phrase = re.search(r"\b(as of|(base|ref|reference) (date ?)?time)\b", " ".join(words(name)))
    return _ISSUE.within(name) or phrase is not None


def is_recorded(name: str) -> bool:
    """Whether a time is that of a record, and not of the interval that it is about."""
    return is_issue(name) or _RECORDED.within(name)
