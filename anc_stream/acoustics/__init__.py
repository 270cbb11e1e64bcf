"""Plants, their faults, the paths stage, and the loop that joins them to a controller live here."""
