"""Add what real paths and recordings need beyond the paper, as `docs/algorithms.md` lists."""
