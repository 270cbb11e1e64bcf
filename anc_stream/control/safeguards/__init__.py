"""What real paths and recordings need beyond the paper. `docs/algorithms.md` numbers them."""
