"""Reading the value from what a program printed: one number, read whole, or nothing."""

import re

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
#: A word that begins like a number, with all that could be part of one in any notation. Digits
#: inside a name, as in chi2 or resnet-50, do not begin one.
_NUMERIC_WORD = re.compile(
    r"(?<![\w.,+-])[-+]?(?:[.,]?\d[\w.,+\-#'*/^×·]*|(?:nan|inf(?:inity)?)(?!\w))", re.IGNORECASE
)
#: Fortran writes D or Q for the E, and leaves the letter out if the exponent has three digits.
_NUMBER = re.compile(
    r"(?P<mantissa>[-+]?(?:\d+\.?\d*|\.\d+|nan|inf(?:inity)?))(?:[edq](?P<exponent>[-+]?\d+))?"
    r"|(?P<bare_mantissa>[-+]?\d*\.\d+)(?P<bare_exponent>[-+]\d{3})",
    re.IGNORECASE | re.ASCII,
)
#: This character stands for the number while the rest of the line is searched for remains.
_PLACEHOLDER = "\0"
_OVERFLOWED_FIELD = r"\*\*"
_DECIMAL_AFTER_A_WORD = r"[-+,]\d*\.\d"
#: A dash after a word separates, as in "loss - 0.3". Anywhere else it could be a sign.
_DETACHED_SIGN = rf"(?:^|[:=(\[]\s*)-\s*{_PLACEHOLDER}"
_DETACHED_EXPONENT = rf"{_PLACEHOLDER}\s+[edqEDQ][-+]?\d"
#: Each of these patterns is a part of this number, or of another, that would go unread.
_REMAINS = re.compile(
    "|".join((_OVERFLOWED_FIELD, _DECIMAL_AFTER_A_WORD, _DETACHED_SIGN, _DETACHED_EXPONENT))
)
#: Asterisks on both sides of some text are decoration.
_BANNER = re.compile(r"(\*+) ([^*]*[a-z][^*]*) \1", re.IGNORECASE)
_MINUS_SIGNS = str.maketrans("−–", "--")


def last_line(output: str) -> str:
    return _COLOUR.sub("", output).strip().rpartition("\n")[2].strip()


def only_number(line: str) -> float | None:
    """Returns the line's number, or None unless there is exactly one and all of it can be read.

    Among several numbers, such as a loss and a time, a guess could minimise the wrong one. So a
    number that cannot be read, such as 1,5, is never passed over in favour of another.
    """
    if banner := _BANNER.fullmatch(line):
        line = banner[2]
    line = line.translate(_MINUS_SIGNS)
    words = _NUMERIC_WORD.findall(line)
    if len(words) != 1 or _REMAINS.search(_NUMERIC_WORD.sub(_PLACEHOLDER, line)):
        return None
    # The number may end a sentence, a clause or a quotation.
    if (number := _NUMBER.fullmatch(words[0].rstrip(".,'"))) is None:
        return None
    mantissa = number["mantissa"] or number["bare_mantissa"]
    exponent = number["exponent"] or number["bare_exponent"]
    return float(f"{mantissa}e{exponent}" if exponent else mantissa)
