"""The signs and codes of currencies, and whether a column is in one of them."""

import re
import unicodedata
from collections.abc import Iterable

_COMMON = (
    "EUR USD GBP CHF DKK NOK SEK ISK PLN CZK HUF RON BGN RUB UAH TRY JPY CNY HKD SGD KRW INR AUD NZD CAD BRL MXN ZAR"
)
# These count only in capitals and apart from the digits, since MAD001 is more likely a reference.
_OTHER = (
    "AED ARS BAM BDT BHD BMD BOB BWP BYN CLP COP CRC DEM DOP DZD EGP ETB FRF GEL GHS GTQ HRK IDR ILS IQD IRR ITL JMD "
    "JOD KES KWD KZT LBP LKR MAD MDL MKD MUR MYR NGN NLG NPR OMR PEN PHP PKR PYG QAR RMB RSD SAR THB TND TTD TWD TZS "
    "UGX UYU UZS VND XAF XOF ZMW"
)
CURRENCY = (
    rf"(?:[A-Z]{{0,2}}[$¢-¥฿₠-⃀￥元円원]|(?<![0-9])(?:{'|'.join(_OTHER.split())})(?![0-9])"
    rf"|(?i:{'|'.join(_COMMON.split())}|euros?|d?kr\.?|s?fr\.?|zł|kč|ft|lei|tl|rs\.?|(?:руб|грн|лв)\.?))"
)
_WORD = re.compile(rf"(?<![^\W\d_]){CURRENCY}(?![^\W\d_])")
_CODES = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "ZŁ": "PLN", "KČ": "CZK"}
HEADER = re.compile(r"(?i)(?:.*[ _])?(?:currency|ccy|curr?|währung|devise|valuta|moneda|moeda|waluta)(?:[ _]?code)?")


def distinct(names: Iterable[str]) -> list[str]:
    """One name for each currency, so that € and EUR count once."""
    spelled = {unicodedata.normalize("NFKC", name).upper().rstrip(".") for name in names if name}
    return sorted({_CODES.get(name, name) for name in spelled})


def named_in(text: str) -> str:
    found = _WORD.search(text)
    return found[0] if found else ""


def of_format(number_format: str) -> str:
    """The currency that a cell's format shows. In [$€-407], the $ is syntax and 407 is a locale."""
    if tagged := re.search(r"\[\$([^\]-]+)", number_format):
        return tagged[1].strip()
    return named_in(re.sub(r'\[[^\]]*\]|[_*].|["\\]', "", number_format))
