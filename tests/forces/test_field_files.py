import independent_forces as real
import numpy as np
import pytest

from ephemeris_cache import EphemerisError
from ephemeris_cache.gravity import load_field

TERMS = real.coefficients(4)
ROWS = [(n, m, *TERMS[:, n, m]) for n in range(1, 5) for m in range(n + 1)]
TAB = " 1.738e+03, 4.9028e+03, 0.0, 4, 4, 1, 0.0, 0.0\r\n" + "".join(
    f"{n:5},{m:5},{c:23.16e},{s:23.16e}, 1.0e-12, 1.0e-12\r\n" for n, m, c, s in ROWS
)
GFC = """A field whose radius is given below.
begin_of_head ====
gravity_constant 0.49028D+13
radius           0.1738D+07
max_degree       4
norm             fully_normalized
key L M C S
end_of_head ======
gfc 0 0 1.0 0.0
""" + "".join(
    f"gfc {n} {m} {c:.16E} {s:.16E}\n".replace("E", "D")
    for n, m, c, s in sorted(ROWS, key=lambda row: row[1])
)


def load(tmp_path, text, degree=4, order=4, encoding="utf-8"):
    (tmp_path / "field").write_bytes(text.encode(encoding))
    return load_field(degree, order, tmp_path / "field")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        TAB,
        GFC,
        GFC.rstrip(),
        TAB.replace(",", "\t"),
        TAB.replace("e+03, 4.9028e+03", "e6, 4.9028e12"),
    ],
    ids=["tab", "gfc", "no newline", "tabs", "metres"],
)
def test_both_formats_give_the_same_field(tmp_path, text, encoding):
    field = load(tmp_path, text, encoding=encoding)
    assert (field.radius_km, field.gm_km3_s2) == pytest.approx((1738, 4902.8), rel=1e-15)
    np.testing.assert_array_equal([field.cosine, field.sine], TERMS)
    np.testing.assert_array_equal(load(tmp_path, text, 3, 1).sine, TERMS[1, :4, :2])


@pytest.mark.parametrize("text", [TAB, GFC], ids=["tab", "gfc"])
def test_a_file_cut_anywhere_is_refused_or_has_lost_no_digit(tmp_path, text):
    for length in [*range(0, len(text), 53), *range(len(text) - 25, len(text))]:
        try:
            field = load(tmp_path, text[:length])
        except EphemerisError:
            continue
        assert length > len(text) - 12
        np.testing.assert_array_equal(field.sine, TERMS[1])


@pytest.mark.parametrize(
    ("text", "degree", "cause"),
    [
        (TAB, 5, "stops at degree 4, below 5"),
        (TAB[: TAB.index("    4,    0")], 2, "truncated.*degree 4"),
        (TAB.replace("4, 4, 1,", "4, 4, 0,"), 4, "not normalised"),
        (GFC.replace("fully_normalized", "unnormalized"), 4, "not normalised"),
        (TAB.replace("    3,    1,", "    1,    5,"), 4, "lacks degree 3, order 1"),
        (TAB.replace("    3,    1,", "    2,    2,"), 4, "degree 2, order 2 twice"),
        (TAB.replace("-9.088", "nan, "), 4, "line 4"),
        (GFC.replace("gfc 2 0", "gfct 2 0"), 4, "no static degree"),
        (TAB.partition("\n")[2], 4, "does not begin with a header"),
        ("PDS_VERSION_ID = PDS3", 4, "no header of a known kind"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, text, degree, cause):
    with pytest.raises(EphemerisError, match=cause):
        load(tmp_path, text, degree, degree)
