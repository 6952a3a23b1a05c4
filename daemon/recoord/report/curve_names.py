"""Gives each curve its name in its standard, and its name on the relays whose manuals have confirmed it."""

_STANDARD = {
    "iec-si": "IEC standard inverse",
    "iec-vi": "IEC very inverse",
    "iec-ei": "IEC extremely inverse",
    "iec-lti": "IEC long-time inverse",
    "ieee-mi": "IEEE moderately inverse",
    "ieee-vi": "IEEE very inverse",
    "ieee-ei": "IEEE extremely inverse",
    "us-u1": "US moderately inverse (U1)",
    "us-u2": "US inverse (U2)",
    "us-u3": "US very inverse (U3)",
    "us-u4": "US extremely inverse (U4)",
    "us-u5": "US short-time inverse (U5)",
    "iac-ei": "IAC extremely inverse",
    "iac-vi": "IAC very inverse",
    "iac-i": "IAC inverse",
    "iac-si": "IAC short inverse",
}
# The Siemens 7SJ62 is left out, as no list of its own has been seen.
_ON_MODEL = {
    "SEL-751": {
        "iec-si": "C1 (Standard Inverse)",
        "iec-vi": "C2 (Very Inverse)",
        "iec-ei": "C3 (Extremely Inverse)",
        "iec-lti": "C4 (Long-Time Inverse)",
        "us-u1": "U1 (Moderately Inverse)",
        "us-u2": "U2 (Inverse)",
        "us-u3": "U3 (Very Inverse)",
        "us-u4": "U4 (Extremely Inverse)",
        "us-u5": "U5 (Short-Time Inverse)",
    },
    # Its "(8) Long Time Inverse" is another curve than iec-lti.
    "ABB-REF615": {
        "iec-si": "(9) IEC Normal Inverse",
        "iec-vi": "(10) IEC Very Inverse",
        "iec-ei": "(12) IEC Extremely Inverse",
        "iec-lti": "(14) IEC Long Time Inverse",
        "ieee-mi": "(4) ANSI Moderately Inverse",
        "ieee-vi": "(2) ANSI Very Inverse",
        "ieee-ei": "(1) ANSI Extremely Inverse",
    },
    # GE's manuals give one table for the whole UR family.
    "GE-F60": {
        "iec-si": "IEC Curve A (BS142)",
        "iec-vi": "IEC Curve B (BS142)",
        "iec-ei": "IEC Curve C (BS142)",
        "ieee-mi": "IEEE Moderately Inverse",
        "ieee-vi": "IEEE Very Inverse",
        "ieee-ei": "IEEE Extremely Inverse",
        "iac-ei": "IAC Extremely Inverse",
        "iac-vi": "IAC Very Inverse",
        "iac-i": "IAC Inverse",
        "iac-si": "IAC Short Inverse",
    },
}


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


_BY_SPELLING = {_folded(name): own for model, own in _ON_MODEL.items() for name in (model, model.partition("-")[2])}


def name_on_model(curve: str, model: str | None) -> str | None:
    """Return the curve's name on this model, if it is known. The model may be spelt in any way that a study accepts."""
    return _BY_SPELLING.get(_folded(model or ""), {}).get(curve)


def curve_name(curve: str, model: str | None) -> str:
    return name_on_model(curve, model) or _STANDARD.get(curve, curve)
