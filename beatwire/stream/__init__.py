"""The pure core: samples in, events out. No I/O and no clock."""
