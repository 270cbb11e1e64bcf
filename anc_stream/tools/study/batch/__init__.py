"""A whole corpus: its files, its ledger and its workers."""
