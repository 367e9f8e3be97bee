"""Tables as people type them and spreadsheets save them."""

import pytest

from mne_sound._tables import as_number, read_table


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "a.tsv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "a.tsv", ["first_name"])

    return write_and_read


@pytest.mark.parametrize(
    "text",
    [
        "first_name\tage\nZoë\t1.5\nBo\tn/a\n",
        "\ufeffFirst Name;AGE\r\nZoë;1,5\r\nBo;\r\n;\r\n",
        'sep=,\n"FirstName", "age"\n"Zoë", "1,5"\nBo,NA',
        "Our study\t\n\n# by Bo, 2024\n first_name \tage\t\n“Zoë”\t+1.50\t\n'Bo'\t#N/A\t\n",
        "first_name   age\nZoë   1.5\nBo    -\n",
        "first_name\tage\nZoë\t\t1.5\nfirst_name\tage\nBo\t\tnan",
        "\tfirst_name\tage\n0\tZoë\t15e-1\n1\tBo\t\n",
        "Zoë\t1.5\nfirst_name\tage\nBo\tn/a\n",
    ],
)
def test_a_table_is_the_same_however_it_is_written(text, read):
    table = read(text)
    assert list(table.texts("first_name").values()) == ["Zoë", "Bo"]
    assert list(table.numbers("age").values()) == [1.5]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_numbers(encoding, read):
    assert read("first_name\n\nZoë\n", encoding).texts("First name") == {3: "Zoë"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("surname\tage\nA\t1", "Line 1 of .*a.tsv.* no heading with first_name"),
        ("first_name\tage\tAge\nA\t1\t2", "Line 1 .* two columns"),
        ("first_name,age\nA,1\nB,1,5", "Line 3 .* 3 cells, and the heading has 2"),
        ('first_name\tage\n"A\t1\nB"\t2', "Line 2 .* quote without its partner"),
        ("first_name\tage\n\nA\t3 years", "Line 3 .* '3 years'. Write a plain number"),
        ("first_name\tage\nA\t2.5\nB\t1,234", "Line 3 .* both points and commas"),
    ],
)
def test_what_is_unclear_is_refused_with_its_line(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text).numbers("age")


def test_numbers():
    numbers = {"1,234.5": 1234.5, "1.234,5": 1234.5, "1 234,5": 1234.5, "1,234": 1.234, "−2": -2}
    assert {text: as_number(text) for text in numbers} == numbers
    assert [as_number(text) for text in ("inf", "1_0", "1.2.3", "12 5", "5%")] == [None] * 5
