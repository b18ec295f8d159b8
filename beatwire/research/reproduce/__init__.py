"""Reruns each published method: under its paper's protocol, on unseen patients, and against the clock."""
