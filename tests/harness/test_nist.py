import numpy as np
import pytest
from helpers import ROOT

from kmga.bench import _formula, read_nist

SAMPLE = ROOT / "examples" / "decay.dat"
TEXT = SAMPLE.read_text()


def read(tmp_path, content):
    path = tmp_path / "sample.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_nist(path)


def test_the_model_is_the_files():
    dataset = read_nist(SAMPLE)
    y, x = np.loadtxt(TEXT.splitlines()[-24:], unpack=True)
    assert dataset([2, 0.3, 1.5, 1]) == pytest.approx(
        ((2 * np.exp(-0.3 * x) * np.cos(1.5 * x) + 1 - y) ** 2).sum()
    )
    assert dataset.bounds == [(0, 20), (0, 10), (0, 6), (0, 20)]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\n\n"),
        TEXT.replace("  ", "\t").rstrip(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("Made-up", "Inventé").encode("cp1252"),
        TEXT.replace("E+00", "E-01", 1),
        TEXT.replace("y = b1*", "pi = 3.14E0\n y = pi/3.14*b1*"),
    ],
    ids=range(9),
)
def test_ordinary_variations(tmp_path, content):
    assert read(tmp_path, content)([2, 0.3, 1.5, 1]) == pytest.approx(
        read_nist(SAMPLE)([2, 0.3, 1.5, 1]), rel=1e-14
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (" 12.0\n", " 12,0\n", 45, "'12,0' is not a number"),
        (" 12.0\n", "\n", 45, "expected 2 numbers"),
        (" 12.0\n", " 1.0\n", 18, "certified parameters give"),
        ("  24\n", "  25\n", 19, "25 observations are declared, but found 24"),
        ("4 Parameters", "5 Parameters", 7, "5 parameters are declared"),
        ("cos(b3*x)", "cos(b3*z)", 9, "'z' is not allowed"),
        ("cos(b3*x)", "cos(b3*x", 9, "cannot read the formula"),
        ("cos(b3*x)", "__import__('os').getpid()", 9, "not allowed"),
        ("Residual Sum", "Sum", 45, "ends without 'Residual Sum of Squares'"),
    ],
)
def test_damage_is_located(tmp_path, old, new, line, cause):
    with pytest.raises(ValueError, match=f"sample.dat, line {line}: .*{cause}"):
        read(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x**2", -9),
        ("2**-1*x", 1.5),
        ("(1+x)**(-.5)", 0.5),
        ("arctan[x/3]*4", np.pi),
        ("9**9**9**9", np.inf),
    ],
)
def test_formulas(text, value):
    with np.errstate(over="ignore"):
        assert _formula.parse(text, ["x"])({"x": 3.0}) == pytest.approx(value)
