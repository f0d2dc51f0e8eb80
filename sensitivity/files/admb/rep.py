"""Labelled report files: a label, then its numbers on the same line or the lines below."""

from dataclasses import dataclass
from itertools import groupby, takewhile

from sensitivity.errors import InputError, nearest
from sensitivity.files.admb.dat import Token, read_tokens


@dataclass(frozen=True)
class Block:
    label: str
    line: int
    rows: list[list[Token]]


@dataclass(frozen=True)
class Report:
    """A report is free text, so a fault in a block matters only when that block is asked for."""

    name: object
    blocks: list[Block]

    def rows(self, label: str) -> list[list[float]]:
        found = [block for block in self.blocks if block.label == _plain(label)]
        if not found:
            labels = [block.label for block in self.blocks]
            hint = nearest(label, labels) if labels else "Write each label before its numbers."
            raise InputError(f'{self.name}: no numbers are labelled "{label}". {hint}')
        if len(found) > 1:
            raise InputError(
                f'{self.name}, lines {found[0].line} and {found[1].line}: the label "{label}" is used '
                "twice. Give each its own label in the REPORT_SECTION."
            )
        return [[token.result(self.name) for token in row] for row in found[0].rows]

    def values(self, label: str) -> list[float]:
        return [value for row in self.rows(label) for value in row]


def _plain(label: str) -> str:
    return " ".join(label.strip("#$:= \t").split())


def read_rep(text: str, name: object) -> Report:
    """Labels may be written `TAC`, `# TAC`, `$TAC`, `TAC:` or `TAC =`, and may be several words."""
    blocks: list[Block] = []
    for line, fields in groupby(read_tokens(text, comments=True), key=lambda token: token.line):
        row = list(fields)
        if row[0].is_comment:
            blocks.append(Block(_plain(row[0].text), line, []))
            continue
        row = [token for token in row if not token.is_comment]
        if row[0].is_result or row[0].text.lstrip("+-.")[:1].isdigit():
            if blocks:
                blocks[-1].rows.append(row)
            continue
        numbers = list(takewhile(lambda token: token.is_result, reversed(row)))[::-1]
        words = " ".join(token.text for token in row[: len(row) - len(numbers)])
        blocks.append(Block(_plain(words), line, [numbers] if numbers else []))
    return Report(name, [block for block in blocks if block.rows])
