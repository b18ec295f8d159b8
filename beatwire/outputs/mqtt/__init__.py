"""Publishing beats, vitals and alerts over MQTT."""
