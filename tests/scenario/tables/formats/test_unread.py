"""A format that is not read is called by its name, whatever the file's suffix."""

import gzip
import io
import pickle
import sqlite3
import zipfile

import pytest

from gridchorus.errors import DataError
from gridchorus.scenario.readers.load import read_load


def zipped(name, content=b"x"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table load (kw)")
    content = connection.serialize()
    connection.close()
    return content


CONTENTS = [
    (r"\.xls workbook", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500)),
    (r"\.ods", zipped("content.xml")),
    (r"\.xlsb", zipped("xl/workbook.bin")),
    ("Word", zipped("word/document.xml")),
    ("PDF", b"%PDF-1.7\n1 0 obj"),
    ("PDF", zipped("bill.csv", b"%PDF-1.4\n")),
    ("HTML", b"<!DOCTYPE html>\n<html><body>Sign in</body></html>"),
    ("HTML", "<table border=1><tr><td>1</td></tr></table>".encode("utf-16")),
    ("XML, a document <readings>", b"<readings><kw>1</kw></readings>"),
    ("Excel 2003 XML", b'<?xml version="1.0"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"/>'),
    ("NEM13", b"100,NEM13,202507010000,MDP,RETAILER\n250,NMI0000001,11,1,11\n900\n"),
    ("HDF5", b"\x89HDF\r\n\x1a\n" + bytes(100)),
    ("NetCDF", b"CDF\x01" + bytes(100)),
    ("SQLite", database()),
    ("Feather", b"ARROW1\x00\x00"),
    ("Zstandard", b"\x28\xb5\x2f\xfd\x00"),
    ("pickle", gzip.compress(pickle.dumps([1.0]))),
    *(("pickle", pickle.dumps({"kw": [1.0]}, protocol)) for protocol in (0, 2, 5)),
]


@pytest.mark.parametrize(("name", "content"), CONTENTS, ids=[name for name, _ in CONTENTS])
def test_the_refusal_names_the_format(tmp_path, name, content):
    path = tmp_path / "load.csv"
    path.write_bytes(content)
    with pytest.raises(DataError, match=f"this is .*{name}"):
        read_load(path)
