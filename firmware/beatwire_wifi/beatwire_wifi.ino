// One ECG lead from an AD8232 breakout, sent by an ESP32 to `beatwire listen`. Not a medical device.
//
// SAFETY: electrodes give current a path through the heart. While they are on a person, run the
// board from a battery, with no cable to a computer or a charger. docs/wifi.md has the wiring and
// the rest of this warning.
//
// Needs the library "MQTT" by Joel Gaehwiler, which can wait for the broker's acknowledgement.

#include <MQTT.h>
#include <WiFi.h>

#include <atomic>

const char WIFI_NAME[] = "your network";
const char WIFI_PASSWORD[] = "your password";
const char BROKER_HOST[] = "your broker's address";
const int BROKER_PORT = 1883;
const char BROKER_USERNAME[] = "";  // empty for a broker with no login
const char BROKER_PASSWORD[] = "";
const char DEVICE[] = "esp32-1";  // different on each board; no "/", "+" or "#"

const int ECG_PIN = 34;  // on ADC1, which Wi-Fi leaves alone
const int LO_PLUS_PIN = 32;
const int LO_MINUS_PIN = 33;

const int RATE_HZ = 250;
const uint32_t CAPACITY = 16384;   // 65 s; a power of two, so that the ring survives the index's wrap
const uint32_t BLOCK = 50;         // the samples of a message, 0.2 s
const uint32_t MOST = 5 * BLOCK;   // those of a message that is catching up
const int16_t MISSED = -1, LEAD_OFF = -2;
const int ACKNOWLEDGE_MS = 3000;
const int RETRY_MS = 1000;

int16_t samples[CAPACITY];
std::atomic<uint32_t> taken(0);  // samples since boot; only the sampling task writes it
uint32_t packed = 0;             // those that have gone into messages, or were given up
TickType_t lastTick;

char topic[sizeof DEVICE + 16];
char message[5 * MOST + 80];  // kept until it is acknowledged; empty if there is none
WiFiClient network;
MQTTClient mqtt(sizeof message + sizeof topic + 16);

// A task of its own, so that the network's waits never delay a sample.
void sampleForEver(void*) {
  const TickType_t period = pdMS_TO_TICKS(1000 / RATE_HZ);
  for (;;) {
    // Ticks lie on a fixed grid, so delays never add up. A missed tick is marked, not taken late.
    vTaskDelayUntil(&lastTick, period);
    bool missed = (TickType_t)(xTaskGetTickCount() - lastTick) >= period;
    bool off = digitalRead(LO_PLUS_PIN) == HIGH || digitalRead(LO_MINUS_PIN) == HIGH;
    samples[taken % CAPACITY] = off ? LEAD_OFF : missed ? MISSED : analogRead(ECG_PIN);
    taken++;
  }
}

bool hasLeadOff(uint32_t block) {
  for (uint32_t at = 0; at < BLOCK; at++) {
    if (samples[(block + at) % CAPACITY] == LEAD_OFF) return true;
  }
  return false;
}

void packMessage() {
  uint32_t waiting = taken - packed;
  // The oldest samples are given up before they are overwritten. The leap in the index tells the host.
  for (; waiting > CAPACITY - MOST; waiting -= BLOCK) packed += BLOCK;
  if (waiting < BLOCK) return;

  bool off = hasLeadOff(packed);
  uint32_t count = BLOCK;
  while (count < MOST && count + BLOCK <= waiting && hasLeadOff(packed + count) == off) count += BLOCK;

  char* end = message;
  end += sprintf(end, "{\"fs\":%d,\"index\":%lu,%s\"samples\":[", RATE_HZ, (unsigned long)packed,
                 off ? "\"lead_off\":true," : "");
  for (uint32_t at = 0; at < count; at++) {
    int value = samples[(packed + at) % CAPACITY];
    end += value < 0 ? sprintf(end, "null,") : sprintf(end, "%d,", value);
  }
  strcpy(end - 1, "]}");
  packed += count;
}

bool reachBroker() {
  if (mqtt.connected()) return true;
  if (WiFi.status() != WL_CONNECTED) return false;  // the ESP32 rejoins by itself
  return BROKER_USERNAME[0] ? mqtt.connect(DEVICE, BROKER_USERNAME, BROKER_PASSWORD) : mqtt.connect(DEVICE);
}

void setup() {
  pinMode(LO_PLUS_PIN, INPUT);
  pinMode(LO_MINUS_PIN, INPUT);
  snprintf(topic, sizeof topic, "beatwire/%s/ecg", DEVICE);
  WiFi.mode(WIFI_STA);
  WiFi.setAutoReconnect(true);
  WiFi.begin(WIFI_NAME, WIFI_PASSWORD);
  mqtt.begin(BROKER_HOST, BROKER_PORT, network);
  mqtt.setTimeout(ACKNOWLEDGE_MS);
  lastTick = xTaskGetTickCount();
  // Above loop()'s priority, and on its core, away from that of Wi-Fi.
  xTaskCreatePinnedToCore(sampleForEver, "ecg", 4096, nullptr, 5, nullptr, ARDUINO_RUNNING_CORE);
}

void loop() {
  if (!reachBroker()) {
    delay(RETRY_MS);
    return;
  }
  mqtt.loop();
  if (!message[0]) packMessage();
  if (!message[0]) {
    delay(10);
  } else if (mqtt.publish(topic, message, false, 1)) {
    message[0] = '\0';
  } else {
    mqtt.disconnect();  // the same message goes again, and its index lets the host drop a repeat
  }
}
