// Two PWM outputs steer something, and a photodiode on A0 tells how well.
// The controller's side is deploy/examples/arduino.toml.
#include <ReszoOnline.h>

const uint8_t PINS[] = {9, 10};
const float SAFE[] = {0, 0};
const float MAX_STEP[] = {16, 16};

// Apply these values.
void apply(const float *values) {
  for (uint8_t i = 0; i < 2; i++) analogWrite(PINS[i], round(constrain(values[i], 0, 255)));
}

// Measure the cost: here, in volts.
float measure() {
  delay(5);  // let the plant settle
  return analogRead(A0) * (5.0 / 1024);
}

ReszoPlant<2> plant(Serial, apply, measure);

void setup() {
  Serial.begin(115200);
  plant.limitSteps(MAX_STEP, 20);
  plant.begin(SAFE, 10000);  // go safe after 10 s with no setpoint
}

void loop() { plant.poll(); }
