"""Defines the sixteen inverse-time curves, by which the checker and the solvers both work out trip times.

Every curve falls as current rises and is convex, with its floor and its flat end too. The checker's proofs rest on both
facts, and tests/protection/test_curves.py tests each curve for them.
"""

import math

import numpy as np

from recoord.protection.jit import Floats, leaf_kernel

# K = A / (M^p - 1) + B: the paper's equations 2, 3 and 5, with the standards' unrounded constants.
_POWER_LAW = {
    "iec-si": (0.14, 0.02, 0.0),
    "iec-vi": (13.5, 1.0, 0.0),
    "iec-ei": (80.0, 2.0, 0.0),
    "iec-lti": (120.0, 1.0, 0.0),
    "ieee-mi": (0.0515, 0.02, 0.114),
    "ieee-vi": (19.61, 2.0, 0.491),
    "ieee-ei": (28.2, 2.0, 0.1217),
    "us-u1": (0.0104, 0.02, 0.0226),
    "us-u2": (5.95, 2.0, 0.18),
    "us-u3": (3.88, 2.0, 0.0963),
    "us-u4": (5.67, 2.0, 0.0352),
    "us-u5": (0.00342, 0.02, 0.00262),
}
# K = A + B/(M-C) + D/(M-C)^2 + E/(M-C)^3: the paper's equation 4.
_IAC = {
    "iac-ei": (0.0040, 0.6379, 0.62, 1.7872, 0.2461),
    "iac-vi": (0.0900, 0.7955, 0.10, -1.2885, 7.9586),
    "iac-i": (0.2078, 0.8630, 0.80, -0.4180, 0.1947),
    "iac-si": (0.0428, 0.0609, 0.62, -0.0010, 0.0221),
}

CURVES = (*_POWER_LAW, *_IAC)
CURVE_INDEX = {name: index for index, name in enumerate(CURVES)}
FUSE = -1
"""The curve index of a device that is given as time-current points."""

_FIRST_IAC = len(_POWER_LAW)
_POWER_LAW_CONSTANTS = np.array(list(_POWER_LAW.values()))
_IAC_CONSTANTS = np.array(list(_IAC.values()))


def family_of(curve: str) -> str:
    return curve.partition("-")[0]


def formula_of(curve: str) -> str:
    """Write out the formula for a curve's trip time in seconds, at M times the pickup."""
    if curve in _IAC:
        a, b, c, d, e = _IAC[curve]
        return f"dial \u00d7 ({a:g} + {b:g}/x + {d:g}/x^2 + {e:g}/x^3), x = M - {c:g}".replace("+ -", "- ")
    a, power, b = _POWER_LAW[curve]
    fraction = f"{a:g}/(M^{power:g} - 1)".replace("^1 ", " ")
    return f"dial \u00d7 ({fraction} + {b:g})" if b else f"dial \u00d7 {fraction}"


FAMILIES = {
    family: tuple(curve for curve in CURVES if family_of(curve) == family) for family in ("iec", "ieee", "iac", "us")
}


@leaf_kernel
def factor(curve: int, multiple: float) -> float:
    """Return K, the trip time at a dial of 1, for a multiple of pickup above 1."""
    if curve >= _FIRST_IAC:
        k = _IAC_CONSTANTS[curve - _FIRST_IAC]
        x = 1.0 / (multiple - k[2])
        return float(k[0] + x * (k[1] + x * (k[3] + x * k[4])))
    k = _POWER_LAW_CONSTANTS[curve]
    if k[1] == 2.0:
        excess = multiple * multiple - 1.0
    elif k[1] == 1.0:
        excess = multiple - 1.0
    else:
        excess = math.exp(k[1] * math.log(multiple)) - 1.0
    return float(k[0] / excess + k[2])


@leaf_kernel
def fuse_time_s(points: Floats, current_a: float) -> float:
    """Interpolate rows of (amperes, seconds) on log-log axes.

    The time is infinite up to the first point, and stays the same past the last.
    """
    if current_a <= points[0, 0]:
        return math.inf
    for k in range(1, len(points)):
        if current_a <= points[k, 0]:
            share = math.log(current_a / points[k - 1, 0]) / math.log(points[k, 0] / points[k - 1, 0])
            return float(points[k - 1, 1] * (points[k, 1] / points[k - 1, 1]) ** share)
    return float(points[-1, 1])
