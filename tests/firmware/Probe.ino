// A bowl of twelve inputs, which reports what it applies and gives its inputs back as outputs.
#include <ReszoOnline.h>

const uint8_t N = 12;
const float SAFE[N] = {-0.5};
const float MAX_STEP[N] = {0.25};  // the others have no limit
float now[N];

void apply(const float *values) {
  memcpy(now, values, sizeof now);
  Serial.print(F("applied "));
  Serial.print(millis());
  for (uint8_t i = 0; i < 2; i++) {
    uint32_t bits;
    memcpy(&bits, &now[i], sizeof bits);
    Serial.print(' ');
    Serial.print(bits);
  }
  Serial.println();
}

float measure();
ReszoPlant<N, N> plant(Serial, apply, measure);

float measure() {
  float cost = 0;
  for (uint8_t i = 0; i < N; i++) {
    plant.outputs[i] = now[i];
    cost += sq(now[i] - 0.3);
  }
  return cost;
}

void setup() {
  Serial.begin(115200);
  plant.limitSteps(MAX_STEP, 10);
  plant.begin(SAFE, 1500);
}

void loop() {
  plant.poll();
  delay(4);  // other work, for nearly as long as the receive buffer lasts
}
