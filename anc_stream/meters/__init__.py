"""Each meter measures one thing as the blocks pass, and adds its readings to the run's record."""
