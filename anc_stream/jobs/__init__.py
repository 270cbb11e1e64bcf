"""A job says what a run is to do: its settings, with the plant and the code that they name."""
