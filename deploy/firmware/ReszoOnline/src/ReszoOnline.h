// Makes a board a plant for reszo-online. See docs/firmware.md.
#pragma once

#include <Arduino.h>

#include "ReszoFrames.h"

template <uint8_t INPUTS, uint8_t OUTPUTS = 0>
class ReszoPlant {
 public:
  // `measure` may set these. They follow the cost, in the order of the config's [[outputs]].
  float outputs[OUTPUTS ? OUTPUTS : 1] = {};

  // `apply` gets INPUTS values. `measure` returns the cost, or NAN if it has none.
  ReszoPlant(Stream &port, void (*apply)(const float *values), float (*measure)())
      : port_(port), apply_(apply), measure_(measure) {}

  // Applies `safe` now, and whenever no setpoint has come for `watchdogMs`. 0 means never again.
  void begin(const float (&safe)[INPUTS], uint32_t watchdogMs) {
    memcpy(safe_, safe, sizeof safe_);
    memcpy(values_, safe, sizeof values_);
    watchdogMs_ = watchdogMs;
    apply_(values_);
  }

  // Makes any change that is larger than `maxStep` as a ramp, with a step every `stepMs`.
  void limitSteps(const float (&maxStep)[INPUTS], uint16_t stepMs) {
    memcpy(maxStep_, maxStep, sizeof maxStep_);
    stepMs_ = stepMs;
  }

  // For inputs that something else can move. `read` gets the values last applied, and corrects
  // them. They are what the host is told when it asks, and where the next ramp starts.
  void readback(void (*read)(float *values)) { read_ = read; }

  // Call it before the receive buffer can fill: every 5 ms on an Uno at 115200 baud.
  void poll() {
    if (receive()) frame_.kind == 'R' ? tellPosition() : accept();
    if (driven_ && watchdogMs_ && millis() - heardAt_ >= watchdogMs_) {
      driven_ = false;
      aimAt(safe_);
    }
    if (moving_ && (!ramping_ || millis() - steppedAt_ >= stepMs_)) step();
  }

 private:
  static const uint8_t GAP_MS = 20;       // USB delivers a frame in packets
  static const uint8_t LONGEST_MS = 250;  // endless bytes must not starve the watchdog

  // Stays with a frame once it has begun, since the rest would overflow the receive buffer.
  bool receive() {
    if (!port_.available()) return false;
    uint32_t began = millis(), lastByte = began;
    for (uint32_t now = began; now - began < LONGEST_MS; now = millis()) {
      int c = port_.read();
      if (c >= 0) {
        if (frame_.feed(c)) return true;
        lastByte = now;
      } else if (!frame_.inFrame() || now - lastByte > GAP_MS) {
        break;
      }
    }
    return false;
  }

  void accept() {
    if (frame_.count != INPUTS) {
      refuse(F("the config and the sketch differ in their number of inputs"));
      return;
    }
    float wanted[INPUTS];
    for (uint8_t i = 0; i < INPUTS; i++) {
      if (!frame_.values[i].toFloat(wanted[i])) {
        refuse(F("a value is not a number that a float can hold"));
        return;
      }
    }
    memcpy(seq_, frame_.seq, sizeof seq_);
    driven_ = true;
    heardAt_ = millis();
    aimAt(wanted);
  }

  // This moves nothing, so it does not feed the watchdog.
  void tellPosition() {
    float now[INPUTS];
    memcpy(now, values_, sizeof now);
    if (read_) read_(now);
    open('P', frame_.seq);
    for (uint8_t i = 0; i < INPUTS; i++) {
      if (i) put(',');
      put(now[i]);
      if (isfinite(now[i])) values_[i] = now[i];
    }
    close();
  }

  void aimAt(const float *target) {
    memcpy(target_, target, sizeof target_);
    moving_ = true;
  }

  void step() {
    moving_ = false;
    for (uint8_t i = 0; i < INPUTS; i++) {
      float change = target_[i] - values_[i], most = maxStep_[i];
      bool far = most > 0 && fabs(change) > most;
      values_[i] = far ? values_[i] + (change > 0 ? most : -most) : target_[i];
      moving_ |= far;
    }
    ramping_ = moving_;
    steppedAt_ = millis();
    apply_(values_);
    if (driven_ && !moving_) answer();
  }

  void answer() {
    float cost = measure_();
    open('C', seq_);
    put(cost);
    for (uint8_t i = 0; i != OUTPUTS; i++) {
      put(',');
      put(outputs[i]);
    }
    close();
    heardAt_ = millis();  // the host has been waiting, not quiet
  }

  void refuse(const __FlashStringHelper *why) {
    open('E', frame_.seq);
    for (const char *at = (const char *)why; char c = pgm_read_byte(at); at++) put(c);
    close();
  }

  void open(char kind, const char *seq) {
    crc_ = reszo::CRC_START;
    put(kind);
    put(',');
    put(seq);
    put(',');
  }

  void put(char c) {
    crc_ = reszo::crcAdd(crc_, c);
    port_.write(c);
  }

  void put(const char *text) {
    while (*text) put(*text++);
  }

  void put(float value) {
    char text[reszo::FLOAT_TEXT];
    reszo::formatFloat(value, text);
    put(text);
  }

  void close() {
    port_.write('*');
    for (int8_t shift = 12; shift >= 0; shift -= 4) port_.print(crc_ >> shift & 15, HEX);
    port_.write('\n');
  }

  Stream &port_;
  void (*apply_)(const float *);
  float (*measure_)();
  void (*read_)(float *) = nullptr;
  reszo::FrameReader<INPUTS> frame_;
  char seq_[reszo::SEQ_TEXT];
  float values_[INPUTS] = {}, target_[INPUTS] = {}, safe_[INPUTS] = {}, maxStep_[INPUTS] = {};
  uint32_t watchdogMs_ = 0, heardAt_ = 0, steppedAt_ = 0;
  uint16_t stepMs_ = 0, crc_ = 0;
  bool driven_ = false;  // by the host, as against resting at the safe values
  bool moving_ = false, ramping_ = false;
};
