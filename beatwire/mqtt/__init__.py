"""Talking to an MQTT broker: what the listener, the publisher and the simulator share."""
