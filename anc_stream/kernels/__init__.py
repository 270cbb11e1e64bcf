"""What the compiled loops are built from: vector arithmetic, named memory and the disk cache."""
