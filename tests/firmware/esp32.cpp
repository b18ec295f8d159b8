// An ESP32 on a simulated clock. It prints each message that reaches the broker.
// Arguments: when the network goes and when it returns, and when to stop, in milliseconds.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

using TickType_t = uint32_t;
enum { INPUT, HIGH, WIFI_STA, WL_CONNECTED, ARDUINO_RUNNING_CORE };
#define pdMS_TO_TICKS(ms) (ms)

uint32_t sinceBoot = 0, goesAt, returnsAt;
void (*task)(void*);
struct Asleep {};

TickType_t xTaskGetTickCount() { return sinceBoot - 1000; }  // wraps after a second
void xTaskCreatePinnedToCore(void (*run)(void*), const char*, int, void*, int, void*, int) { task = run; }
void vTaskDelayUntil(TickType_t* last, TickType_t period) {
  if (xTaskGetTickCount() - *last < period) throw Asleep();
  *last += period;
}
void delay(int ms) {
  while (ms--) {
    sinceBoot++;
    bool heldUp = sinceBoot > 5000 && sinceBoot < 5044;
    try {
      if (sinceBoot % 4 == 0 && !heldUp) task(nullptr);
    } catch (Asleep) {
    }
  }
}

void pinMode(int, int) {}
int digitalRead(int) { return sinceBoot > 12000 && sinceBoot <= 16000 ? HIGH : 0; }
int analogRead(int) {  // a narrow beat every 0.8 s, on a faint ripple that tells the samples apart
  int number = sinceBoot / 4 - 1, distance = abs(number % 200 - 100);
  return 2000 + number % 7 + (distance < 8 ? 200 * (8 - distance) : 0);
}

bool isUp() { return sinceBoot < goesAt || sinceBoot >= returnsAt; }
struct WiFiClient {};
struct {
  void mode(int) {}
  void setAutoReconnect(bool) {}
  void begin(const char*, const char*) {}
  int status() { return sinceBoot > 2000 && isUp() ? WL_CONNECTED : 0; }
} WiFi;
struct MQTTClient {
  size_t room;
  bool linked = false;
  int timeout = 1000, published = 0;
  explicit MQTTClient(int size) : room(size) {}
  void begin(const char*, int, WiFiClient&) {}
  void setTimeout(int ms) { timeout = ms; }
  bool connect(const char*, const char* = nullptr, const char* = nullptr) { return linked = isUp(); }
  bool connected() { return linked; }
  void disconnect() { linked = false; }
  void loop() {}
  bool publish(const char* topic, const char* payload, bool retained, int qos) {
    if (retained || strlen(topic) + strlen(payload) + 9 > room) abort();
    if (isUp()) printf("%s %s\n", topic, payload);
    bool acknowledged = isUp() && ++published != 10;  // one acknowledgement goes astray
    delay(acknowledged ? 30 : timeout);
    return acknowledged || qos == 0;
  }
};

#include "beatwire_wifi.ino"

int main(int, char** arguments) {
  goesAt = atoi(arguments[1]), returnsAt = atoi(arguments[2]);
  for (setup(); sinceBoot < (uint32_t)atoi(arguments[3]);) loop();
}
