// One ECG lead from an AD8232 breakout, for an Arduino or an ESP32. Not a medical device.
//
// SAFETY: electrodes give current a path through the heart. While they are on a person, power
// everything that is wired to the board from batteries: unplug the laptop's charger, monitors and
// network cable. docs/serial.md has the wiring and the rest of this warning.
//
// Prints "milliseconds,count" 250 times a second at 115200 baud, and "!" while a lead is off.

#if defined(ARDUINO_ARCH_ESP32)
const int ECG_PIN = 34;  // on ADC1, which Wi-Fi leaves alone
const int LO_PLUS_PIN = 32;
const int LO_MINUS_PIN = 33;
#else
const int ECG_PIN = A0;
const int LO_PLUS_PIN = 10;
const int LO_MINUS_PIN = 11;
#endif

const uint32_t PERIOD_MS = 4;
const uint32_t PERIOD_US = PERIOD_MS * 1000;

uint32_t lastTickUs;
uint32_t stampMs = 0;

void setup() {
  pinMode(LO_PLUS_PIN, INPUT);
  pinMode(LO_MINUS_PIN, INPUT);
  Serial.begin(115200);  // the longest line takes 1.5 ms, so printing never sets the pace
  lastTickUs = micros();
}

void loop() {
  // Unsigned subtraction stays right when micros() wraps, every 72 minutes.
  uint32_t elapsedUs = (uint32_t)micros() - lastTickUs;
  if (elapsedUs < PERIOD_US) return;

  // Ticks lie on a fixed grid, so delays never add up. A missed tick is skipped, not taken late,
  // and the leap in the stamps tells the host that samples are missing.
  uint32_t ticks = elapsedUs / PERIOD_US;
  lastTickUs += ticks * PERIOD_US;
  stampMs += ticks * PERIOD_MS;

  if (digitalRead(LO_PLUS_PIN) == HIGH || digitalRead(LO_MINUS_PIN) == HIGH) {
    Serial.println("!");
    return;
  }
  int count = analogRead(ECG_PIN);
  Serial.print(stampMs);
  Serial.print(",");
  Serial.println(count);
}
