"""`reproduce` redoes the paper's experiments, claims, figures and Table 1."""
