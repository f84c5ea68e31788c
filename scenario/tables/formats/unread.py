"""Calls a format that is not read by its name, which its first bytes or an archive's members give away."""

import re
from collections.abc import Collection

from ....errors import DataError

_SAVE = "Save it as .xlsx or CSV."
_CONVERT = "Convert it to CSV or Parquet."
_UNPACK = "Unpack it first; gzip, bzip2, xz and zip are read."
_DOWNLOAD = "Download the CSV or Excel form."
_SIGNATURES = (
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", _SAVE),
    (rb"\x09[\x00\x02\x04\x08][\x04-\x10]\x00", "an old .xls workbook", _SAVE),
    (rb"\s*%PDF-", "a PDF document", _DOWNLOAD),
    (rb"\{\\rtf", "an RTF document", _DOWNLOAD),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture (PNG, JPEG or GIF)", _DOWNLOAD),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB .mat file", _CONVERT),
    (rb"(.{512})?\x89HDF\r\n", "an HDF5 or NetCDF-4 file", _CONVERT),
    (rb"CDF[\x01\x02\x05]", "a NetCDF file", _CONVERT),
    (rb"GRIB...[\x01\x02]", "a GRIB file", _CONVERT),
    (rb"SQLite format 3\x00", "an SQLite database", _CONVERT),
    (rb".{4}Standard (Jet|ACE) DB\x00", "a Microsoft Access database", _CONVERT),
    (rb".{8}DUCK.\x00", "a DuckDB database", _CONVERT),
    (rb"ARROW1\x00|FEA1\x00", "a Feather or Arrow file", _CONVERT),
    (rb"Obj\x01", "an Avro file", _CONVERT),
    (rb"\x93NUMPY", "a NumPy .npy file", _CONVERT),
    (rb"X\n\x00\x00\x00|RD[AXB][23]\n", "an R data file", _CONVERT),
    (rb"<stata_dta>", "a Stata file", _CONVERT),
    (
        rb"\x80[\x02-\x05][\x95c(\]})X]|\([dl]p0\n|ccopy_reg\n",
        "a Python pickle, which is never opened because it can run code",
        _CONVERT,
    ),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\s*(UNA.{6}\s*)?UNB\+UNO", "an EDIFACT message, such as MSCONS", _DOWNLOAD),
    (
        rb"version https://git-lfs",
        "a Git LFS pointer to a file that has not been fetched",
        "Readings `git lfs pull`.",
    ),
)
_TAR = rb".{257}ustar[\x00 ]"
_ARCHIVES = (
    (r"content\.xml", "an .ods workbook, or another OpenDocument file", _SAVE),
    (r"xl/workbook\.bin", "an .xlsb workbook", _SAVE),
    (r"Index/Document\.iwa", "an Apple Numbers document", _SAVE),
    (r"word/document\.xml", "a Word .docx document", _DOWNLOAD),
    (r"ppt/presentation\.xml", "a PowerPoint presentation", _DOWNLOAD),
    (r"[^/]+\.npy", "a NumPy .npz archive", _CONVERT),
)
_HTML = (
    rb"(?i)\s*(<\?xml[^>]*>\s*)?(<!--.{0,2000}?-->\s*){0,5}"
    rb"<(!doctype\s+html|html|head|body|table\b[^>]*>\s*<(tr|thead|tbody|caption|col\w*)|div|meta|style|script|h1|p)\b"
)
_HEAD_BYTES = 8192


def refuse_unread(content: bytes, tar_too: bool = True) -> None:
    """Raise a `DataError` that names the format, if the content is in one that is known and not read."""
    head = content[:_HEAD_BYTES]
    for pattern, name, advice in _SIGNATURES:
        if re.match(pattern, head, re.DOTALL):
            raise DataError(f"this is {name}. {advice}")
    if tar_too and re.match(_TAR, head, re.DOTALL):
        raise DataError(f"this is a tar archive. {_UNPACK}")


def refuse_unread_archive(members: Collection[str]) -> None:
    """Do the same for a format that is a zip archive, given the names of its members."""
    for pattern, name, advice in _ARCHIVES:
        if any(re.fullmatch(pattern, member) for member in members):
            raise DataError(f"this is {name}. {advice}")


def refuse_web_page(text: bytes) -> None:
    """Do the same for HTML, which portals serve in place of data, or under the suffix .xls."""
    if re.match(_HTML, text[:_HEAD_BYTES], re.DOTALL):
        raise DataError(f"this is a web page (HTML), not a table. {_DOWNLOAD}")
