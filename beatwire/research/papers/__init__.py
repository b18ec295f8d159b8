"""Training the published methods. What runs them is in `beatwire.models.papers`."""
