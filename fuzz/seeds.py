"""Where the fuzzer starts: small files, mostly from the package's writers, and each format's keywords."""

import gzip
from pathlib import Path

import numpy as np

import qcqp
from qcqp.formats.lp.sections import KEYWORDS as LP_KEYWORDS
from qcqp.formats.mps.sections import KEYWORDS as MPS_KEYWORDS

INF = np.inf
MIXED = qcqp.Model.from_arrays(
    ([[1, 2, 0], [0, -1, 0], [0, 0, 0]], [1, 0, -2.5], 3),
    [(np.eye(3), [0, 1, 0], 0), (None, [1, -1, 0], 0), (None, [0, 2, 1], 1)],
    lo=[-INF, -1, 2],
    hi=[9, 4, 2],
    lower=[-INF, -2, 0],
    upper=[INF, 5, 1],
    integer=[False, True, True],
    maximize=True,
    names=["x1", "x2", "x3"],
)
_LINEAR = qcqp.Model.from_arrays((None, [1, 2], 0), [(None, [1, 1], -1)], lower=0, names=["a", "y[0]"])
_BINARY = qcqp.Model.from_arrays(([[0, 1], [0, 0]], None, 0), lower=0, upper=1, integer=True)

# What no writer of ours produces.
_FOREIGN = {
    "lp": [
        "max: 2e1x+y[0,-1]\nst\n 1 <= x - z <= 3\n -[x^2 + x z]/2 >= -4\nbounds\n 2<=z<=3\nsemi\n z\nend\n"
    ],
    "mps": [
        "NAME\nROWS\n N  obj\n E  my row\nCOLUMNS\n    a b       obj       1\n    c         my row    1D1\n"
        "RANGES\n    r         my row    -2\nBOUNDS\n SC s         c         4\n LO s         c         2\n"
        "QMATRIX\n    c         c         2\nENDATA\n"
    ],
    "gset": ["3 3\n1 2 1\n2 3 -1\n1 3 2.5", "# ring\n2 2\n1 1 1\n1 2 1 % edge\n"],
    "cnf": ["c two\np cnf 3 2\n1 -2 0\n2 3\n-1 0\n%\n0\n", "p cnf 1 0\n"],
    "sol": ["solution status: optimal\nobjective value: 3\nx1 2 (obj:1)\nquadobjvar 9\n", "objvar 1\nb2 1\n"],
}
NUMBERS = ["0", "-1", ".5", "3", "1e16", "9e19", "1e20", "-1e30", "1e155", "1e308", "-1e308", "5e-324", "inf"]
_ODDITIES = ["1e999", "1D3", "-inf", "infinity", "nan", "1_0", "é", "٣", "²", "\u2028", "\xa0"]
_KEYWORDS = {
    "lp": [
        *sorted(LP_KEYWORDS),
        *["subject to", "semi-continuous", "lazy constraints", "Constant", "quadobjvar"],
        *["<=", ">=", "=", "=>", "^2", "[", "]", "]/2", "*", ":", "->", "≤", "−"],
        "\\ LP format - for model browsing",
    ],
    "mps": [
        *(word.decode() for word in MPS_KEYWORDS),
        *["UP", "LO", "FX", "UI", "LI", "SC", "SI", "FR", "MI", "PL", "BV", "MAX"],
        *["'MARKER'", "'INTORG'", "'INTEND'", "$", "*SENSE:Maximize", "qmatrixvar"],
    ],
    "qplib": ["QGQ", "LCL", "QBN", "QMB", "DIC", "minimize", "maximize", "qcqp_model", "#", "!", "%"],
    "gset": ["#", "%"],
    "cnf": ["p cnf", "c", "%", " 0\n"],
    "sol": ["# End", "objvar", "=obj= ", "=infeas=", "objective value:", "(obj:1)", "MPS_Rg", "Constant"],
    "text": ["\r", "\r\n", "\x1a", "\0", "\ufeff", "p cnf"],
}
FORMATS = list(_KEYWORDS)


def seeds(format: str, folder: Path) -> list[bytes]:
    if format == "text":
        texts = [_FOREIGN["gset"][0], _FOREIGN["cnf"][0]]
        encodings = "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"
        plain = [text.encode(encoding) for text in texts for encoding in encodings]
        return plain + [gzip.compress(data, level, mtime=0) for data in plain[::2] for level in (0, 9)]
    found, path = [text.encode() for text in _FOREIGN.get(format, [])], folder / "seed"
    if format == "sol":
        qcqp.write_solution(MIXED, [0.5, -1, 1], path, format="lp")
        found.append(path.read_bytes())
    elif format in ("lp", "mps", "qplib"):
        for model in MIXED, _LINEAR, _BINARY:
            qcqp.write(model, path, format=format)
            # Without comments, more of the mutations reach the data.
            found.append(b"\n".join(line.split(b" #")[0] for line in path.read_bytes().split(b"\n")))
    return found


def dictionary(format: str) -> str:
    """In libFuzzer's notation."""
    words = [word.encode() for word in _KEYWORDS[format] + NUMBERS + _ODDITIES]
    return "".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in words)
