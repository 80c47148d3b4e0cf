"""Formats that Otolith does not read, known by their first bytes, and what to export instead."""

import re

_FROM_R = "In R, save the table with write.csv(x, file, row.names = FALSE)."
_AS_CSV = "Export the table as CSV or Parquet."
_FROM_GIS = "Export its table as CSV, with columns of latitude and longitude, or areas as GeoJSON."
_AS_NETCDF = "Convert it to NetCDF."
_FROM_PAPER = "Ask for the table as CSV or as a workbook."
SHAPEFILE = "an ESRI shapefile", _FROM_GIS
WORD = "a Word or PowerPoint document", _FROM_PAPER
OPEN_DOCUMENT = "an OpenDocument file", "Save it as .xlsx or CSV."
_FORMATS = {
    rb"[XB]\n(\0\0\0[\x02\x03]|[\x02\x03]\0\0\0)|A\n[23]\n[0-9]{6}\n": (
        "an R object (.rds)",
        _FROM_R,
    ),
    rb"RD[XAB][23]\n": ("an R workspace (.rda or .RData)", _FROM_R),
    rb"SQLite format 3\0.{52}GP": ("a GeoPackage", _FROM_GIS),
    rb"SQLite format 3\0": ("an SQLite database", _AS_CSV),
    rb".{8}DUCK.\0": ("a DuckDB database", _AS_CSV),
    rb"\0\x01\0\0Standard (Jet|ACE) DB": ("a Microsoft Access database", _AS_CSV),
    rb"\0\0\x27[\x0a\x0d]\0\0\0\0": SHAPEFILE,
    rb"[\x03\x04\x30\x31\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{3}\0.{4}\0\0": (
        "a dBASE table (.dbf), such as a shapefile has",
        _AS_CSV,
    ),
    rb"ARROW1\0|FEA1": ("an Arrow or Feather file", _AS_CSV),
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": ("a Stata data set", _AS_CSV),
    rb"\$FL[23]@": ("an SPSS data set", _AS_CSV),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": ("a SAS data set", _AS_CSV),
    rb"MATLAB [57]\.[03] MAT": ("a MATLAB file", _AS_CSV),
    rb"\x93NUMPY": ("a NumPy array", _AS_CSV),
    rb"\x80[\x04\x05]\x95": ("a Python pickle", _AS_CSV),
    rb"GRIB.{3}[\x01\x02]": ("a GRIB file", _AS_NETCDF),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", _AS_NETCDF),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF or GeoTIFF image", _AS_NETCDF),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", _FROM_PAPER),
    rb"%PDF-": ("a PDF document", _FROM_PAPER),
    rb"\{\\rtf1": ("an RTF document", _FROM_PAPER),
    rb".{257}ustar[\0 ]": ("a tar archive", "Unpack it."),
    rb"7z\xbc\xaf": ("a 7-Zip archive", "Unpack it."),
    rb"Rar!\x1a": ("a RAR archive", "Unpack it."),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", "Unpack it."),
    rb"\x1f\x9d": ("a Unix .Z archive", "Unpack it."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the data with `git lfs pull`."),
}
START_BYTES = 512


def foreign_format(start: bytes) -> tuple[str, str] | None:
    """Returns the name of the format that starts with these bytes and what to do, or None."""
    return next((about for mark, about in _FORMATS.items() if re.match(mark, start, re.S)), None)
