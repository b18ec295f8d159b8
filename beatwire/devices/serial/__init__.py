"""ECG boards on a serial port, and their emulators."""
