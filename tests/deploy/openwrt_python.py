"""How OpenWrt 23.05, 24.10 and 25.12 split Python's standard library into packages."""

from deploy import build_bundle

# What python3-light leaves to other packages.
PACKAGES = {
    "asyncio": "asyncio",
    "cgi": "cgi cgitb",
    "codecs": "unicodedata _codecs_cn _codecs_hk _codecs_iso2022 _codecs_jp _codecs_kr _codecs_tw",
    "ctypes": "ctypes _ctypes",
    "dbm": "dbm _dbm _gdbm",
    "decimal": "decimal _decimal",
    "distutils": "distutils",
    "lib2to3": "lib2to3",
    "logging": "logging",
    "lzma": "lzma _lzma",
    "multiprocessing": "multiprocessing _multiprocessing",
    "ncurses": "curses _curses _curses_panel",
    "openssl": "_hashlib _ssl",
    "pydoc": "doctest pydoc pydoc_data",
    "readline": "readline",
    "sqlite3": "sqlite3 _sqlite3",
    "unittest": "unittest",
    # It depends on python3-email, which snapshots have merged into it.
    "urllib": "urllib email",
    "uuid": "uuid _uuid",
    "venv": "ensurepip venv",
    "xml": "xml xmlrpc _elementtree pyexpat",
    "no package at all": "_osx_support _tkinter idlelib nis test tkinter turtledemo webbrowser",
}


def left_out():
    """The modules that a router lacks if it has only the packages that the Makefile declares."""
    declared = build_bundle.makefile_value("FEED_PACKAGES")
    absent = (modules for name, modules in PACKAGES.items() if f"python3-{name}" not in declared)
    return sorted(" ".join(absent).split())
