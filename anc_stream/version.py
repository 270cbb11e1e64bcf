"""This is the version, with the mark by which anc-stream knows its own output files."""

VERSION = "0.4.0"
MARK = "written by anc-stream"
SOFTWARE = f"{MARK} {VERSION}"
