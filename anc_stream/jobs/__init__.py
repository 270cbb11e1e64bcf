"""What a run is to do: its settings, with the plant and the code that they name loaded."""
