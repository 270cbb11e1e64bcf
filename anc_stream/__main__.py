"""`python -m anc_stream` is the `anc-stream` command."""

import importlib

if __name__ == "__main__":
    importlib.import_module("anc_stream.cli.main").main()
