"""Many listeners on Ray, each with its own share of the devices."""
