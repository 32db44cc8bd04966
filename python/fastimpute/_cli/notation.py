"""How a file writes its numbers."""

import re
from dataclasses import dataclass

import polars as pl

EXACT_DIGITS = 15  # that float64, and so a spreadsheet program, always keeps
_SPACES = "[ \u00a0\u202f'’]"  # between thousands
_CURRENCY = r"[$€£¥]"
_UNIT = rf"^[-+−]?({_CURRENCY}\s?)?[-+−]?[\d.,]*\d(?:[\d.,]|{_SPACES}\d)*(\s?(?:%|{_CURRENCY}))?$"
ANY_NUMBER = (
    rf"[-+−]?{_CURRENCY}?\s?[-+−]?[.,]?\d(?:[\d.,]|{_SPACES}\d)*"
    rf"(?:[eE][-+]?\d+)?\s?(?:%|{_CURRENCY})?"
)
MARK_SIGN = r"^\s*([<≤>≥])=?\s*([-+−$€£¥.,\d])"  # and the first character of its number
_NUMBER = re.compile(ANY_NUMBER)


def looks_numeric(text: str) -> bool:
    """Say whether a cell is a number in any notation."""
    return bool(_NUMBER.fullmatch(text.strip()))


def signs_of(texts: pl.Series) -> pl.DataFrame:
    """Give the currency or percent signs of each number, as "prefix" and "suffix"."""
    signs = texts.str.extract_groups(_UNIT).struct.rename_fields(["prefix", "suffix"])
    return signs.struct.unnest().fill_null("")


def shows_decimal(texts: pl.Series, mark: str) -> pl.Series:
    """Find the numbers that can be read only with this decimal mark."""
    point, group = map(re.escape, (mark, Notation(mark).group_mark))
    bare = texts.str.replace_all(rf"{_CURRENCY}|%|{_SPACES}|^[-+−]", "")
    fraction = bare.str.contains(rf"^\d*{point}\d+([eE][-+]?\d+)?$") & ~is_ambiguous(bare, mark)
    grouped = bare.str.contains(rf"^[1-9]\d{{0,2}}({group}\d{{3}})+({point}\d+|{group}\d{{3}})$")
    return fraction | grouped


def is_ambiguous(texts: pl.Series, mark: str) -> pl.Series:
    """Find numbers such as 1,234, in which the mark may group thousands."""
    digits = rf"[1-9]\d{{0,2}}{re.escape(mark)}\d{{3}}"
    return texts.str.contains(rf"^{_CURRENCY}?\s?[-+−]?{digits}\s?(%|{_CURRENCY})?$")


@dataclass(frozen=True)
class Notation:
    """One column's decimal mark, and any currency or percent sign that its numbers carry."""

    decimal: str = "."
    prefix: str = ""
    suffix: str = ""
    decimals: int | None = None  # after the mark, if every number has as many

    @property
    def group_mark(self) -> str:
        """The mark between thousands."""
        return "." if self.decimal == "," else ","

    def parse(self, texts: pl.Series) -> pl.Series:
        """Read trimmed cells; null where one is not a finite number."""
        bare = texts.str.replace("−", "-", literal=True)
        for sign in filter(None, (self.prefix.strip(), self.suffix.strip())):
            bare = bare.str.replace(sign, "", literal=True).str.strip_chars()
        group = rf"(?:{re.escape(self.group_mark)}|{_SPACES})"
        grouped = rf"^[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+({re.escape(self.decimal)}\d*)?$"
        bare = bare.str.replace_all(group, "").zip_with(bare.str.contains(grouped), bare)
        if self.decimal == ",":
            bare = bare.str.replace_many([",", "."], [".", ","])
        numbers = bare.cast(pl.Float64, strict=False)
        return numbers.set(~numbers.is_finite(), None)

    def format(self, numbers: pl.Series) -> pl.Series:
        """Write numbers as the column does."""
        if self.decimals is None:
            texts = numbers.cast(pl.String).str.strip_suffix(".0")
        else:
            frame = numbers.to_frame()
            lines = frame.write_csv(include_header=False, float_precision=self.decimals)
            texts = pl.read_csv(lines.encode(), has_header=False, infer_schema=False).to_series()
        texts = self.prefix + texts.str.replace(".", self.decimal, literal=True) + self.suffix
        return texts.str.replace(r"^([^-\d]+)-", "-${1}") if self.prefix else texts


def fractions(percentages: pl.Series) -> pl.Series:
    """Divide by 100 in decimal, so that 1.1 gives 0.011 and not 0.011000000000000001."""
    shifted = (percentages.cast(pl.String) + "e-2").cast(pl.Float64, strict=False)
    return shifted.fill_null(percentages / 100)
