"""Sources of samples: files, serial boards and MQTT."""
