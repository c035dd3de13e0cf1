"""Patterns for the currency that a header or an amount may name. No amount is ever converted."""

CURRENCY_CODES = (
    "AED|ARS|AUD|BDT|BGN|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EGP|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KES"
    "|KRW|LKR|MAD|MXN|MYR|NGN|NOK|NZD|PEN|PHP|PKR|PLN|QAR|RMB|RON|RSD|RUB|SAR|SEK|SGD|THB|TRY|TWD"
    "|UAH|USD|VND|ZAR"
)
CURRENCY = (
    rf"(?:[A-Z]{{0,3}}[$€£¥₹₨₽₩₺₪฿₫₴₱₦₡₲₸₵৳￥]|(?i:{CURRENCY_CODES})"
    r"|(?i:Rs|Rp|kr|Fr|SFr|KSh|Tk|Dhs?|S/|руб|грн|лв)\.?|RM|R|TL|Ft|lei|Kč|zł|元|円|원)"
)
