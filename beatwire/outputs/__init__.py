"""Where events go: terminal, MQTT, browser, recording and report."""
