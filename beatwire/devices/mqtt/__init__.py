"""Taking ECG over MQTT, and playing the devices that send it."""
