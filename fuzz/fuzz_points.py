"""Fuzzes the reader of points tables, and the writer of CSV cells.

A table is refused with a FileFormatError, or gives finite points and cells that stay text.
"""

import csv
import io

import numpy as np
from harness import fuzz

from certrom import FileFormatError
from certrom._cli.tables import csv_cell
from certrom._text.points import PointsTable

SAMPLES = [
    'id,k,h\n=a,0.5,"1,250.5"\n-b,-2,1e3\n',
    "Title\n\nK [m];H\nmm;-\n0,5;1.250,5\n;;\nTotal;;3\n",
    "# k h\n1.5D+03 50%\n",
    'k\th\tnote\r1\t2\t"a\rb"\r'.encode("utf-16"),
]
WORDS = ["nan", "e999", "\ufeff", "\u2212", "\xa0", '""', "|", "--", "\n", "k", "h", ",000", "-100"]


def check(data):
    try:
        table = PointsTable(io.BytesIO(data), ["k", "h"], label="fuzz", notify=len)
        blocks = list(table)
    except FileFormatError:
        return
    for block in blocks:
        assert block.points.shape == (len(block.rows), 2)
        assert np.isfinite(block.points).all()
        for row in block.rows:
            written = next(csv.reader([",".join(map(csv_cell, row))]))
            assert len(written) == len(row) == len(table.header)
            for cell, original in zip(written, row, strict=True):
                assert cell.replace("'", "") == original.replace("'", "")
                assert not cell.lstrip().startswith(("=", "@"))


if __name__ == "__main__":
    fuzz(check, SAMPLES, WORDS)
