"""Text files as people save them. In each, «gap|value» is a gap and what must take its place."""

import codecs
import csv
import io
import re
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastimpute._cli import stack


def before(text):
    return re.sub("«(.*?)\\|.*?»", r"\1", text)


def after(text):
    return re.sub("«.*?\\|(.*?)»", r"\1", text)


CLEAN = "x,y,kind\n1.50,10,a\n«|2.25»,20,b\n3,«|20»,a\n2.25,30,«|a»\n"

HABITS = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons with points": CLEAN.replace(",", ";"),
    "semicolons with commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs with commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", " ").replace("«", "«?"),
    "a title": "Results, as of May\n\n" + CLEAN,
    "a title as wide as the table": "Results,,\n" + CLEAN,
    "comments": "# by hand\n# in May\n" + CLEAN,
    "a declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "no header": CLEAN.partition("\n")[2],
    "empty rows": CLEAN.replace("b\n", "b\n\n,,\n") + "\n\n",
    "empty last columns": CLEAN.replace("\n", ",,\n"),
    "padded cells": "x , y\n 1.5 ,\t10\n« |2.0», 20\n2.5 ,« NA |15»\n",
    "R's row names": '"","x","k"\n"1",1.5,"a"\n"2",«NA|2.0»,"a"\n"3",2.5,«NA|"a"»\n',
    "R's short header": '"x" "y"\n"r1" 1.5 2\n"r2" «NA|2.0» 4\n"r3" 2.5 «NA|3»\n',
    "quoted cells": 'x,note\n1.5,"a, ""b"""\n«|2.0»,"c\nd"\n2.5,e\n',
    "quoted decimal commas": 'x,y\n"1,5",1\n«|"2,25"»,2\n"3",3\n',
    "grouped thousands": 'x,y\n"1,000.5",1\n«|2000.75»,2\n"3,001",3\n',
    "units": "cost,share\n$1.50,10%\n«|$2.00»,30%\n$2.50,«|20%»\n",
    "spaces after commas": 'x, k\n1.5, "a, b"\n«|2.0», "c"\n2.5, "c"\n',
    "codes, long numbers and dates": (
        "zip,id,day,x\n00501,12345678901234567891,2020-01-02,1e0\n"
        "02134,12345678901234567892,2020-01-03,«|2»\n02134,12345678901234567893,,+3.0\n"
    ),
    "years as names": "2001,2002\n1.5,7\n«|2.0»,9\n2.5,«|8»\n",
    "repeated names": "x,x\n1.5,7\n«|2.0»,9\n2.5,«|8»\n",
    "one column": "x\n1.5\n«|2.0»\n2.5\n",
    "a start like zlib's": "x^2,y\n1,7\n«|2»,9\n3,8\n",
    "fixed decimals": "x,y\n1.00,0.125\n«|1.37»,«NA|0.292»\n1.10,0.250\n2.00,0.500\n",
    "a row of units": "site,mass,heat\n,kg,°C\na,1,7\na,«|2»,9\n«|a»,3,«|8»\n",
    "one unit": "site,mass\n-,(g)\na,1\na,«|2»\nb,3\n",
    "groups of columns": "Left,,Right,\nnear,far,near,far\n1,2,3,4\n«|2»,3,4,5\n3,4,5,7\n",
    "pandas' three rows": ",a,a\n,low,high\nkey,,\nr1,1,2\nr2,«|2»,3\nr3,3,4\n",
    "totals": "k,y,z\na,1,\nb,«|2»,\nc,3,\nTotal,4,\n",
    "totals among numbers": "year,y\n2001,1\n2002,«|2»\n2003,3\nGrand total:,4\n",
    "totals, means and a note": "k,y\na,1\nb,«|2»\nc,3\nSum,4\nMean,2\nMax,3\n,\nFrom the lab,\n",
    "unlabelled totals": "k,y,z\na,1,2\na,«|3»,2\na,3,2\na,5,4\n,9,10\n",
    "a note set apart": "k,y\na,1\na,«|2»\nb,3\n,\nAs of last May,\n",
    "a total with more words": "k,y\na,1\nb,«|2»\nc,3\nTotal sales,4\nStd Dev,1\n",
    "a total that counts the gap": "k,y\na,1\nb,«|2»\nc,3\nAll,6\nSource: us,\n",
    "rounded totals": "y,z\n1.1,2.1\n«|20.1»,9.1\n20.1,9.1\n39.1,9.1\n60.4,29.3\n",
    "a rating called Average": "rating,y,z\nGood,1,1\nPoor,3,2\nGood,2,1\nAverage,«|2»,9\n",
    "years below groups": "k,Sales,Sales\n,2020,2021\na,1,1\nb,«|2»,2\nc,3,4\n",
    "a title in the second column": ",Results,\n,,\n,x,y\n,1,1\n,«|2»,2\n,3,4\n",
    "a remark beside the table": "x,y,,\n1,1,,\n«|2»,2,,check\n3,4,,\n",
    "debts": "x,y\n-$1.50,1\n«|-$2.00»,2\n-$2.50,3\n",
    "a level called Total": "hip,y\nTotal,1\nPartial,«|2»\nTotal,3\n",
    "a last row called Max": "who,y\nAda,1\nBo,«|2»\nMax,3\n",
    **{
        f"gaps as {gap}": CLEAN.replace("«", f"«{gap}")
        for gap in ["NA", "N/A", "n/a", "NaN", "null", "NULL", "?", ".", "#N/A"]
    },
}


@pytest.mark.parametrize("habit", HABITS)
def test_only_the_gaps_change(fill, habit):
    assert fill(before(HABITS[habit])) == after(HABITS[habit])


@pytest.mark.parametrize(
    ("mark", "encoding", "word"),
    [
        (codecs.BOM_UTF8, "utf-8", "Größe"),
        (codecs.BOM_UTF16_LE, "utf-16-le", "Größe"),
        (codecs.BOM_UTF16_BE, "utf-16-be", "Größe"),
        (b"", "utf-16-le", "Größe"),
        (b"", "cp1252", "Größe €"),
        (b"", "cp1251", "Температура воздуха"),
        (b"", "shift_jis", "気温と湿度の記録"),
    ],
)
def test_the_encoding_is_kept(fill, mark, encoding, word):
    text = CLEAN.replace("a", word).replace("x", word)
    assert fill(mark + before(text).encode(encoding)) == mark + after(text).encode(encoding)


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("--missing=-200", "x;y\n1,5;1\n«-200,0|2,0»;«-200|2»\n2,5;3\n"),
        ("--missing=none", "x,y\n1.5,1\n«None|2.0»,2\n2.5,3\n"),
        ("--no-usual-missing", "x,land\n1,NA\n2,NA\n3,«|NA»\n4,FR\n"),
        ("--decimal=,", "x;y\n1,234;1\n«|2,234»;2\n3,234;3\n"),
        ("--decimal=.", "x;y\n1,234;1\n«|2234»;2\n3,234;3\n"),
        ("--separator=:", "x:y\n1.5:1\n«|2.0»:2\n2.5:3\n"),
        ("--skip=2", "7,7\n8,8\nx,y\n1.5,1\n«|2.0»,2\n2.5,3\n"),
        ("--header", "7,9\n1.5,1\n«|2.0»,2\n2.5,3\n"),
        ("--no-header", "a,b\na,«|b»\nc,b\n"),
        ("--row-names", "id,y\n1,1\n,3\n3,«|2»\n"),
        ("--no-row-names", ",y\n1,1\n«|2»,3\n3,«|2»\n"),
        ("--categorical=x", "x,y\n1,1\n1,2\n«|1»,3\n10,4\n"),
        ("--numeric=x", "x,y\n01,1\n«|2»,2\n03,3\n"),
        ("--keep=1", "x,y\n1,1\n,3\n3,«|2»\n"),
        ("--no-round", "x,y\n1,1\n«|1.5»,2\n2,3\n"),
        ("--no-round", "x,y\n1.0,1\n«|1.25»,2\n1.5,3\n"),
        ("--header-rows=2", "x,y\n2020,2021\n1,1\n«|2»,2\n3,3\n"),
        ("--footer=1", "x,y\n1,1\n«|2»,2\n3,3\n50,\n"),
        ("--footer=0", "firm,y\nShell,1\nEni,«|2»\nTotal,3\n"),
        ("--keep-ragged", "x,y\n1.5,1\n,9,9\n«|2.0»,2\n9\n2.5,3\n"),
        ("--encoding=cp437 --keep=größe", "größe,y\n1,1\n,3\n3,«|2»\n"),
    ],
)
def test_flags_override_guesses(fill, flags, text):
    encoding = "cp437" if "cp437" in flags else "utf-8"
    assert fill(before(text).encode(encoding), *flags.split()) == after(text).encode(encoding)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y\n7;1\n1,234;2\n;3\n", "Line 3, column 'x'.*1,234.*--decimal"),
        ('x,y\n7,1\n"1,234",2\n,3\n', "Line 3, column 'x'.*1,234.*--decimal"),
        ("Title\n\nx,y\n1,2\n\n3,oops\n5,6\n", "Line 6, column 'y'.*--missing='oops'"),
        ('x,y\n"a\nb",2\nc,3\nd,4 kg\ne,5\n', "Line 5, column 'y'"),
        ("x,y\n1,2\n3,inf\n5,6\n", "Line 3, column 'y'"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 cells.*--keep-ragged"),
        ("x,y,z\n1,2,3\n4,5\n6,7,8\n", "Line 3 has 2 cells.*--keep-ragged"),
        ("x,y\n1,2\n3,4,5\n6\n7,8\n9,10\n", "Line 3 has 3 cells"),
        ("x,y\nnone,none\n1,2\n3,4\n", "Line 2.*--header-rows.*--missing='none'"),
        ("id,x,y\nAl,DK,<0.5\nBo,1,2\nCy,3,4\n", "Line 2.*--missing='DK'"),
        ("x,y\n1,2\n3,4\nend,6\n", "Line 4.*--footer"),
        ("x,y\n", "no rows"),
        ("", "no table"),
        ("\0\0\0\1\2", "not text"),
    ],
)
def test_what_is_unclear_is_named(refusal, text, message):
    Path("in.csv").write_text(text)
    assert re.search(message, refusal("fill", "in.csv", "-o", "out.csv"))


def test_a_likely_sentinel_is_pointed_out(run):
    Path("in.csv").write_text("x,y\n1,-30\n-200,-30\n-200,-4\n3,1\n")
    assert re.search(r"in 'x'\. .*--missing=-200", run("fill", "in.csv").err)


@given(
    notes=st.lists(st.text(' ,;\t"\n=éa1', max_size=6), min_size=3, max_size=3),
    separator=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_text_survives(fill, notes, separator, quoting):
    def written(middle):
        rows = [("x", "note", "y"), *zip(["1.5", middle, "2.5"], notes, "789", strict=True)]
        csv.writer(file := io.StringIO(), delimiter=separator, quoting=quoting).writerows(rows)
        return file.getvalue()

    assert fill(written(""), "--keep=note", "--separator", separator) == written("2.0")


def test_subtotals_among_the_rows_are_pointed_out(run):
    Path("in.csv").write_text("k,y\na,1\nSubtotal,1\nb,\nc,3\n")
    assert "rows that say 'Subtotal'" in run("fill", "in.csv").err


def test_a_footer_is_named_and_survives_a_change_of_format(run):
    Path("in.csv").write_text("k,y\na,1\nb,\nc,3\nTotal,4\n")
    assert (
        "Line 5: copied as totals" in run("fill", "in.csv", "-o", "out.parquet", "-m", "mean").err
    )
    assert pd.read_parquet("out.parquet")["y"].tolist() == [1, 2, 3, 4]


def test_quotes_far_down_the_file_are_kept(fill):
    text = "x,note\n" + "1,plain\n" * 400 + '«|1»,"a, b"\n1,"5"" long"\n'
    assert fill(before(text), "--keep=note") == after(text)


def test_decimals_that_vary_far_down_the_file_are_not_fixed(fill):
    text = "x,y\n" + "0.5,1\n" * 1023 + ",1\n1.5001,1\n"
    assert fill(before(text)).splitlines()[-2].startswith("0.5009767,")


def test_a_stray_byte_leaves_the_rest_as_utf8(run):
    text = "größe,ort\n1,Köln\n«|2»,Köln\n3,Z~rich\n2,«|Köln»\n"
    Path("in.csv").write_bytes(before(text).encode().replace(b"~", b"\xfc"))
    outcome = run("fill", "in.csv", "-o", "out.csv", "-m", "mean", "--numeric=größe")
    assert "line 4 has a byte that is not UTF-8" in outcome.err
    assert Path("out.csv").read_bytes() == after(text).encode().replace(b"~", b"\xfc")
    run("fill", "in.csv", "-o", "out.parquet", "-m", "mean")
    assert pd.read_parquet("out.parquet")["ort"].tolist() == ["Köln", "Köln", "Zürich", "Köln"]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", "年龄,城市"),
        ("gbk", "身高,体重"),
        ("gbk", "男,女生"),
        ("cp949", "나이,도시"),
        ("cp949", "측정 온도,지역 이름"),
        ("big5", "年齡,城市"),
        ("shift_jis", "年齢,都市の名前"),
        ("euc_jp", "ねんれい,都市の名前"),
        ("cp1251", "Температура воздуха,Название города"),
        ("cp1252", "Größe in °C,AÇÃO"),
    ],
)
def test_legacy_code_pages_are_told_apart(run, encoding, names):
    Path("in.csv").write_bytes(f"{names}\n1,a\n,a\n3,b\n".encode(encoding))
    assert "a guess" in run("fill", "in.csv", "-o", "out.parquet", "-m", "mean").err
    assert ",".join(pd.read_parquet("out.parquet").columns) == names


def test_a_heading_of_groups_gives_joined_names(run):
    Path("in.csv").write_text(
        "id,Left,,Right,\n,near,far,near,far\na,1,2,3,4\nb,,3,4,5\nc,3,4,5,7\n"
    )
    run("fill", "in.csv", "-o", "out.parquet", "-m", "mean")
    names = ["id", "Left near", "Left far", "Right near", "Right far"]
    assert list(pd.read_parquet("out.parquet").columns) == names


def test_columns_are_read_alike_alone_and_in_batches(fill, monkeypatch):
    rows = [
        ["1.5", "$1.10", "007", "a", "10%", '"1,000"', "1e3"],
        ["«|2.0»", "«NA|$1.20»", "«|007»", "«?|a»", "«|20%»", "«|2000»", "«|2000»"],
        ["2.5", "$1.30", "007", "a", "30%", '"3,000"', "3e3"],
    ]
    text = "".join(",".join(row * 3) + "\n" for row in [list("abcdefg"), *rows])
    for n_cells in (1, 12, 10**6):
        monkeypatch.setattr(stack, "_BATCH_CELLS", n_cells)
        assert fill(before(text)) == after(text)
