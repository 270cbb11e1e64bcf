"""Results are put in words, tables, plots and pages here, the same way for every command."""
